// Package fraud proves blocks invalid to nodes that hold only headers.
//
// Every consensus rule is a Check that reads a few places of payloads. The prover
// runs checks over whole payloads until one fails, and sends the check with the
// symbols that it read. The verifier runs the same check over those symbols.
package fraud

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

// Headers is what checks know beside payloads. *chain.Index is one.
type Headers interface {
	Bitcoin() *chaincfg.Params
	Header(e *chain.Entry) (*chain.Header, error)
	Commitment(e *chain.Entry) (*cmt.Commitment, error)
}

// A Kind is a kind of check, and so of proof. The numbers are part of the format.
type Kind byte

// The kinds, with the fields of Check that each uses.
const (
	Form        Kind = iota // Position: a well-formed record and transaction
	Amounts                 // Position: mature inputs that cover the outputs
	Locks                   // Position: lock time and BIP68
	Totals                  // Position: running totals, and the block's limits
	Origin                  // Position, Input: the output is as described
	DoubleSpend             // Position, Input, Other: two inputs differ
	Script                  // Position, Input
	TxidNode                // Level, Position: a node is the hash of its children
	WtxidNode               // Level, Position
	Branch                  // Level: the coinbase's branch is that of the payload
	Coinbase                // its value, signature operations and witness commitment
	Padding                 // Position: a base symbol is zero beyond the payload
	Annex                   // Position, Input: the annex is not hashed too often. Version 1 lacks it
	kinds
)

func (k Kind) String() string {
	return [...]string{
		"form", "amounts", "locks", "totals", "origin", "double-spend", "script",
		"txid-node", "wtxid-node", "branch", "coinbase", "padding", "annex",
	}[k]
}

// A Check is one rule applied to one place of a block.
type Check struct {
	Kind     Kind
	Position int
	Input    int
	Level    int
	Other    Spender
}

// A Spender is an input of a transaction in the block or one of its ancestors.
type Spender struct {
	Height   int32
	Position int
	Input    int
}

// canonical clears the fields that the check's kind does not use.
func (c Check) canonical() Check {
	switch c.Kind {
	case DoubleSpend:
		return Check{Kind: c.Kind, Position: c.Position, Input: c.Input, Other: c.Other}
	case Origin, Script, Annex:
		return Check{Kind: c.Kind, Position: c.Position, Input: c.Input}
	case TxidNode, WtxidNode:
		return Check{Kind: c.Kind, Position: c.Position, Level: c.Level}
	case Branch:
		return Check{Kind: c.Kind, Level: c.Level}
	case Coinbase:
		return Check{Kind: c.Kind}
	}
	return Check{Kind: c.Kind, Position: c.Position}
}

func (c Check) append(b []byte) []byte {
	for _, field := range []int{int(c.Kind), c.Position, c.Input, c.Level, int(c.Other.Height), c.Other.Position, c.Other.Input} {
		b = codec.AppendInt(b, field)
	}
	return b
}

func readCheck(r *codec.Reader) Check {
	return Check{Kind(r.Int(int(kinds) - 1)), r.Index(), r.Index(), r.Index(), Spender{int32(r.Index()), r.Index(), r.Index()}}
}

// A Violation is a failed check.
type Violation struct {
	Check Check
	Cause error
}

func (v *Violation) Error() string { return fmt.Sprintf("%v: %v", v.Check.Kind, v.Cause) }

// violated marks an error as a broken rule, and not a failure to run the check.
func violated(cause error) error {
	if cause == nil {
		return nil
	}
	return &Violation{Cause: cause}
}

// errNoSuchPlace is what a check gives if the block has nothing for it to check.
var errNoSuchPlace = errors.New("the check names a place that the block does not have")

// run returns the violation that a check finds in a block, or nil.
func (b *block) run(c Check) (*Violation, error) {
	var err error
	switch c.Kind {
	case Form, Amounts, Locks, Totals, Origin, DoubleSpend, Script, Annex:
		err = b.checkTransaction(c)
	case TxidNode, WtxidNode:
		err = b.checkNode(c)
	case Branch:
		err = b.checkBranch(c.Level)
	case Coinbase:
		err = b.checkCoinbase()
	case Padding:
		err = b.checkPadding(c.Position)
	}
	if v, ok := errors.AsType[*Violation](err); ok {
		return &Violation{c, v.Cause}, nil
	}
	return nil, err
}
