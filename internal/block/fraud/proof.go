package fraud

import (
	"errors"
	"maps"
	"slices"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

// maxOpenings is the block itself and one ancestor.
const maxOpenings = 2

// A proof is a check, and the symbols that it reads.
type proof struct {
	check    Check
	openings []opening
}

type opening struct {
	height int32
	data   []byte
}

func (p proof) bytes() []byte {
	b := codec.AppendInt(p.check.append(nil), len(p.openings))
	for _, o := range p.openings {
		b = codec.AppendBytes(codec.AppendInt(b, o.height), o.data)
	}
	return b
}

func parseProof(e *chain.Entry, body []byte) (proof, error) {
	r := codec.NewReader("fraud proof", body)
	p := proof{readCheck(r), codec.List(r, maxOpenings, func() opening {
		o := opening{int32(r.Int(int(e.Height))), r.Bytes(len(body))}
		if o.height == 0 {
			r.Fail("it opens genesis")
		}
		return o
	})}
	return p, r.Finish()
}

// against takes a violation, or nil for a false proof.
func (p proof) against(e *chain.Entry, violation *Violation) *chain.Proof {
	whole := &chain.Proof{Block: e.Hash, Reason: chain.Fraud, Body: p.bytes()}
	if violation != nil {
		whole.Finding = violation.Error()
	}
	return whole
}

// RunsScript reports whether a proof is one that can take seconds to verify.
func RunsScript(p *chain.Proof) bool {
	return p.Reason == chain.Fraud && len(p.Body) > 0 && Kind(p.Body[0]) == Script
}

// Trees returns the tree of a block or of one of its ancestors.
type Trees func(e *chain.Entry) (*cmt.Tree, error)

// Prove runs a check and returns it as a proof, with the symbols that it read. If
// the check finds no violation, the proof is false and has no Finding.
func Prove(headers Headers, trees Trees, e *chain.Entry, c Check) (*chain.Proof, error) {
	p, violation, err := gather(headers, trees, e, c.canonical())
	if err != nil {
		return nil, err
	}
	return p.against(e, violation), nil
}

func gather(headers Headers, trees Trees, e *chain.Entry, c Check) (proof, *Violation, error) {
	p, held, read := proof{check: c}, map[int32]*cmt.Tree{}, map[int32][]int{}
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
		return p, nil, err
	}
	for _, height := range slices.Sorted(maps.Keys(read)) {
		data, err := held[height].Open(read[height])
		if err != nil {
			return p, nil, err
		}
		p.openings = append(p.openings, opening{height, data})
	}
	return p, violation, nil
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
