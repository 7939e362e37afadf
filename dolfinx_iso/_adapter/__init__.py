"""Every use of what DOLFINx, UFL, FFCx and PETSc keep private. tests/adapter checks each one."""
