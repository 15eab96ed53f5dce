"""The representative beat (Kim, Jeon and Yoon, 1999), and what is measured on it."""
