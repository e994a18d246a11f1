package fraud

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spar-node/spar/chain"
)

var (
	errNotOpened = errors.New("the check reads a symbol that the proof does not open")

	// emptyOpening is cmt's encoding of no symbols.
	emptyOpening = []byte{1, 0}
)

func falsely(e *chain.Entry, cause error) error {
	return chain.RuleError{Err: fmt.Errorf("false fraud proof against block %v: %w", e.Hash, cause)}
}

// Canonical returns the one encoding of a proof: without unused fields or empty openings, and
// with the openings in order. Version 1 takes and relays the others, so they are mended and not
// held against their sender. A malformed proof is a chain.RuleError.
func Canonical(e *chain.Entry, body []byte) ([]byte, error) {
	p, err := parseProof(e, body)
	if err != nil {
		return nil, falsely(e, err)
	}
	p.check = p.check.canonical()
	p.openings = slices.DeleteFunc(p.openings, func(o opening) bool { return bytes.Equal(o.data, emptyOpening) })
	slices.SortFunc(p.openings, func(a, b opening) int { return cmp.Compare(a.height, b.height) })
	if canonical := p.bytes(); !bytes.Equal(canonical, body) {
		return canonical, nil
	}
	return body, nil
}

// Verify returns what a canonical proof shows to be wrong with a block. Any other proof is a
// chain.RuleError; any other error is this node's own.
func Verify(headers Headers, e *chain.Entry, body []byte) (*Violation, error) {
	_, violation, err := verify(headers, e, body, nil, nil)
	return violation, err
}

// Adopt is Verify for a peer's proof, and returns the proof to keep. Before a script it tries the
// cheap checks of the same record, which bound the script's cost. If one fails, that is the proof.
func Adopt(headers Headers, e *chain.Entry, body []byte, pause Pause) (*chain.Proof, error) {
	p, violation, err := verify(headers, e, body, []Kind{Form, Totals, Annex}, pause)
	if err != nil {
		return nil, err
	}
	p.check = violation.Check
	return p.against(e, violation), nil
}

func verify(headers Headers, e *chain.Entry, body []byte, beforeScript []Kind, pause Pause) (p proof, violation *Violation, err error) {
	if canonical, err := Canonical(e, body); err != nil {
		return p, nil, err
	} else if !bytes.Equal(canonical, body) {
		return p, nil, falsely(e, errors.New("it is not canonical"))
	}
	p, _ = parseProof(e, body) // Canonical has
	opened, symbols, err := p.open(headers, e)
	if err != nil {
		return p, nil, err
	}
	used := map[[2]int]bool{}
	b := newBlock(headers, e, func(e *chain.Entry, index int) ([]byte, error) {
		if symbol := opened[e.Height][index]; symbol != nil {
			used[[2]int{int(e.Height), index}] = true
			return symbol, nil
		}
		return nil, errNotOpened
	})
	// Every node stores and relays the first proof that it gets, so it may not be padded.
	// A script reads nothing more once it has started.
	errPadded := errors.New("it opens symbols that the check does not read")
	b.pause = func() error {
		if len(used) != symbols {
			return errPadded
		} else if pause != nil {
			return pause()
		}
		return nil
	}
	if p.check.Kind != Script {
		beforeScript = nil
	}
	for _, kind := range append(beforeScript, p.check.Kind) {
		check := p.check
		check.Kind = kind
		if violation, err = b.run(check.canonical()); violation != nil || err != nil {
			break
		}
	}
	switch {
	case errors.Is(err, errNotOpened) || errors.Is(err, errNoSuchPlace) || errors.Is(err, errPadded):
		return p, nil, falsely(e, err)
	case err != nil:
		return p, nil, err
	case violation == nil:
		return p, nil, falsely(e, fmt.Errorf("the %v check passes", p.check.Kind))
	case len(used) != symbols:
		return p, nil, falsely(e, errPadded)
	}
	return p, violation, nil
}

// open returns the proof's base symbols by height, and their number.
func (p proof) open(headers Headers, e *chain.Entry) (opened map[int32]map[int][]byte, count int, err error) {
	opened = make(map[int32]map[int][]byte)
	for _, o := range p.openings {
		commitment, err := headers.Commitment(e.Ancestor(o.height))
		if err != nil {
			return nil, 0, err
		}
		if opened[o.height], err = commitment.VerifyOpening(o.data); err != nil {
			return nil, 0, falsely(e, err)
		}
		count += len(opened[o.height])
	}
	return opened, count, nil
}
