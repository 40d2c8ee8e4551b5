"""Cell problems, cell modes and the library that stores their solutions."""
