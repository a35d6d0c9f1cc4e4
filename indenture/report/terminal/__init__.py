"""What the commands print. Each module turns one kind of result into an `Output`.

Commands must start quickly, so nothing here may import NumPy, Matplotlib or Jinja as it loads. Start at
`output`, and then the module that is named for the result.
"""
