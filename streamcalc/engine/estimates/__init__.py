"""Between a composite's quotes and the model: its `yields`, its trading `hours`, and its `estimates`."""
