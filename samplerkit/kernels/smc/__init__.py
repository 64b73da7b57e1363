"""Sequential Monte Carlo: from a reference whose integral is known to the target, by tempering.

`tempering` is the loop. Its path is one of `families`, whose every stage has compiled Gibbs sweeps, or else
`metropolis`, with the proposals of `clusters`. `method` chooses, and makes a kernel of one repeat.
"""
