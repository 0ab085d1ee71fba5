"""The statistical catch-at-age model. docs/catch-at-age.md has its equations."""
