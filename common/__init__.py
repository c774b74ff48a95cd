"""What every part needs and none owns: errors, files, settings and logging. It imports nothing else of trustmesh."""
