"""The service's loop: standing by, leading, keeping time, publishing, and watching the market folder."""
