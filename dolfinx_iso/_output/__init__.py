"""Files for ParaView, and pictures in memory."""
