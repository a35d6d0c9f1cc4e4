"""Tables, diagrams and charts, for notebooks and reports. Import these late: they are slow to load."""
