"""What every stage is built from: compiling, vectors, networks, state and rings."""
