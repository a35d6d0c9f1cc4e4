"""HTML, diagrams and charts, for notebooks and for the report's page.

These need Jinja and Matplotlib, so import them late. They may not import `report.sections`. Start at
`notebook` and `plots`, which a result reaches through `runtime.presentation`.
"""
