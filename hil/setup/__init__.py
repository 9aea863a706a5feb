"""Before anything moves: rig and test files, and the plan that joins them."""
