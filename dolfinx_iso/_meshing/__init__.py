"""Creates, refines, partitions and searches background meshes."""
