// Package cmt implements the Coded Merkle Tree of Yu, Sahraei, Li, Avestimehr,
// Kannan and Viswanath: a commitment to data whose availability can be checked
// by sampling a few symbols.
//
// The data is cut into symbols and erasure-coded; that is layer 0. The hashes
// of a layer's symbols are batched into the data symbols of the next layer,
// which is coded in turn, until a layer has as few symbols as the commitment
// has roots.
//
//   - A producer calls [Build], publishes the size and the roots, and answers
//     queries with [Tree.Sample].
//   - A light client makes a [Commitment] of what was published, draws queries
//     with [Commitment.RandomQuery] and checks the answers with
//     [Commitment.VerifySample].
//   - A full client gives samples to a [Decoder]. It ends with the tree, an
//     [IncorrectCodingProof] or a [BadCodeProof]; a Commitment verifies both.
//
// [DefaultParams] are the paper's. [TunedParams] make smaller trees, in less time.
//
// The roots do not commit to the size or the [Params]. Authenticate them
// together, as a block header does.
package cmt
