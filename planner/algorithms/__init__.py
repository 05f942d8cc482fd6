"""The planning algorithms: one a file, behind one signature."""
