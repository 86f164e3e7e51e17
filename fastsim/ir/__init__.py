"""The intermediate representation: an expression graph, its operations and derivatives, and a `System` of them."""
