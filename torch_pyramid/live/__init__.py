"""A filter that does not look ahead: `LiveFilter`, its network and its stored weights."""
