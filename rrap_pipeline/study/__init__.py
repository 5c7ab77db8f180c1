"""The study file: schema, formulas, designs and errors."""
