package fraud

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

// maxOpenings is the block itself and one ancestor.
const maxOpenings = 2

var errNotOpened = errors.New("the check reads a symbol that the proof does not open")

// Trees returns the tree of a block or of one of its ancestors.
type Trees func(e *chain.Entry) (*cmt.Tree, error)

// Prove runs a check and returns it as a proof, with the symbols that it read. If
// the check finds no violation, the proof is false and has no Finding.
func Prove(headers Headers, trees Trees, e *chain.Entry, c Check) (*chain.Proof, error) {
	held, read := map[int32]*cmt.Tree{}, map[int32][]int{}
	violation, err := newBlock(headers, e, func(e *chain.Entry, index int) (_ []byte, err error) {
		if held[e.Height] == nil {
			if held[e.Height], err = trees(e); err != nil {
				return nil, err
			}
		}
		read[e.Height] = append(read[e.Height], index)
		return held[e.Height].Symbol(0, index), nil
	}).run(c)
	if err != nil && !errors.Is(err, errNoSuchPlace) {
		return nil, err
	}
	body := codec.AppendInt(c.append(nil), len(read))
	for _, height := range slices.Sorted(maps.Keys(read)) {
		opening, err := held[height].Open(read[height])
		if err != nil {
			return nil, err
		}
		body = codec.AppendBytes(codec.AppendInt(body, height), opening)
	}
	proof := &chain.Proof{Block: e.Hash, Reason: chain.Fraud, Body: body}
	if violation != nil {
		proof.Finding = violation.Error()
	}
	return proof, nil
}

// Verify returns what a proof shows to be wrong with a block. A false proof is a
// chain.RuleError; any other error is this node's own.
func Verify(headers Headers, e *chain.Entry, body []byte) (*Violation, error) {
	falsely := func(cause error) (*Violation, error) {
		return nil, chain.RuleError{Err: fmt.Errorf("false fraud proof against block %v: %w", e.Hash, cause)}
	}
	r := codec.NewReader("fraud proof", body)
	check := readCheck(r)
	opened, spare := map[int32]map[int][]byte{}, 0
	for range r.Count(maxOpenings) {
		height, opening := int32(r.Int(int(e.Height))), r.Bytes(len(body))
		if r.Err() != nil || height == 0 {
			r.Fail("it opens genesis")
			break
		}
		commitment, err := headers.Commitment(e.Ancestor(height))
		if err != nil {
			return nil, err
		}
		if opened[height], err = commitment.VerifyOpening(opening); err != nil {
			return falsely(err)
		}
		spare += len(opened[height])
	}
	if err := r.Finish(); err != nil {
		return falsely(err)
	}

	used := map[[2]int]bool{}
	violation, err := newBlock(headers, e, func(e *chain.Entry, index int) ([]byte, error) {
		if symbol := opened[e.Height][index]; symbol != nil {
			used[[2]int{int(e.Height), index}] = true
			return symbol, nil
		}
		return nil, errNotOpened
	}).run(check)
	switch {
	case errors.Is(err, errNotOpened) || errors.Is(err, errNoSuchPlace):
		return falsely(err)
	case err != nil:
		return nil, err
	case violation == nil:
		return falsely(fmt.Errorf("the %v check passes", check.Kind))
	case len(used) != spare:
		// Every node stores and relays the first proof that it gets.
		return falsely(errors.New("it opens symbols that the check does not read"))
	}
	return violation, nil
}

// FromHeader returns the proof against a block that its header alone condemns, or nil.
func FromHeader(headers Headers, e *chain.Entry) (*chain.Proof, error) {
	if e.TxCount > 1 {
		return nil, nil
	}
	proof, err := Prove(headers, nil, e, Check{Kind: Coinbase})
	if err != nil || proof.Finding == "" {
		return nil, err
	}
	return proof, nil
}
