"""From triangles as they come to a closed, oriented surface with named faces.

In 2D the triangles are segments, and their edges are points. A sheet is a set of triangles that
are connected across edges at which just two meet. An inner wall lies between two bodies that touch.
"""
