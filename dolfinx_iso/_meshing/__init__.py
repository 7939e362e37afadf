"""Background meshes that suit a level set."""
