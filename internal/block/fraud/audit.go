package fraud

import (
	"cmp"
	"errors"
	"iter"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/block/payload"
)

// A History knows the stored blocks of every branch. It only points the auditor to
// checks that will fail, and spares it the ancestors' trees for those that will not.
type History interface {
	// Output describes an output of the chain that ends in tip, or returns nil.
	Output(tip *chain.Entry, point wire.OutPoint) (*payload.Spend, error)

	// Spender returns the input of that chain that spends an output, or nil.
	Spender(tip *chain.Entry, point wire.OutPoint) (*Spender, error)

	Tree(e *chain.Entry) (*cmt.Tree, error)
	Signatures() *txscript.SigCache
}

// Audit runs every check on a block whose ancestors are stored and valid. It returns
// the proof of the first violation, or nil if the block is valid.
func Audit(headers Headers, history History, e *chain.Entry, tree *cmt.Tree) (*chain.Proof, error) {
	trees := func(of *chain.Entry) (*cmt.Tree, error) {
		if of == e {
			return tree, nil
		}
		return history.Tree(of)
	}
	b := newBlock(headers, e, func(_ *chain.Entry, index int) ([]byte, error) { return tree.Symbol(0, index), nil })
	for _, find := range []func(History) (*Check, error){b.findWithin, b.findAmongInputs} {
		if check, err := find(history); err != nil {
			return nil, err
		} else if check != nil {
			return Prove(headers, trees, e, *check)
		}
	}
	violation := b.findInScripts(history.Signatures())
	if violation == nil {
		return nil, nil
	}
	// The script is not run again. It reads what any check of its record reads.
	p, _, err := gather(headers, trees, e, Check{Kind: Form, Position: violation.Check.Position})
	if err != nil {
		return nil, err
	}
	p.check = violation.Check
	return p.against(e, violation), nil
}

// localChecks lists the checks that read this block alone and run no script.
func (b *block) localChecks() iter.Seq[Check] {
	return func(yield func(Check) bool) {
		each := func(c Check, from, to int) bool {
			for c.Position = from; c.Position < to; c.Position++ {
				if !yield(c) {
					return false
				}
			}
			return true
		}
		from, to := b.paddingSymbols()
		more := true
		for _, kind := range []Kind{Form, Amounts, Locks, Totals} {
			more = more && each(Check{Kind: kind}, 1, b.TxCount)
		}
		for level := 1; level <= b.layout.Depth(); level++ {
			for _, kind := range []Kind{TxidNode, WtxidNode} {
				more = more && each(Check{Kind: kind, Level: level}, kind.tree().First(), b.layout.Width(level))
			}
			more = more && yield(Check{Kind: Branch, Level: level - 1})
		}
		_ = more && yield(Check{Kind: Coinbase}) && each(Check{Kind: Padding}, from, to)
	}
}

func (b *block) findWithin(History) (*Check, error) {
	for check := range b.localChecks() {
		if violation, err := b.run(check); violation != nil || err != nil {
			return &check, err
		}
	}
	return nil, nil
}

// findAmongInputs runs after findWithin has loaded every record.
func (b *block) findAmongInputs(history History) (*Check, error) {
	spenders := make(map[wire.OutPoint]*Spender)
	for position := 1; position < b.TxCount; position++ {
		for input, in := range b.records[position].Tx.MsgTx().TxIn {
			check, point := Check{Kind: Origin, Position: position, Input: input}, in.PreviousOutPoint
			if truthful, err := b.describesTruly(history, check); err != nil || !truthful {
				return &check, err
			}
			earlier := spenders[point]
			if earlier == nil {
				var err error
				if earlier, err = history.Spender(b.Parent, point); err != nil {
					return nil, err
				}
			}
			if earlier != nil {
				check.Kind, check.Other = DoubleSpend, *earlier
				return &check, nil
			}
			spenders[point] = &Spender{b.Height, position, input}
		}
	}
	return nil, nil
}

func (b *block) describesTruly(history History, c Check) (bool, error) {
	r := b.records[c.Position]
	said := r.Spends[c.Input]
	if said.Height == b.Height {
		violation, err := b.run(c)
		return violation == nil, err
	}
	is, err := history.Output(b.Parent, r.Tx.MsgTx().TxIn[c.Input].PreviousOutPoint)
	return is != nil && is.Height == said.Height && is.Position == said.Position && sameOutput(&is.Output, &said.Output), err
}

// findInScripts prefers a failing script to a dear annex, since every version knows that proof.
func (b *block) findInScripts(sigs *txscript.SigCache) *Violation {
	failed, dear := make([]*Violation, b.TxCount), make([]*Violation, b.TxCount)
	parallel.For(b.TxCount-1, 1, func(lo, hi int) {
		for position := lo + 1; position <= hi; position++ {
			r := b.records[position]
			found := func(kind Kind, input int, err error) *Violation {
				if v, ok := errors.AsType[*Violation](r.blame(position, err)); ok {
					return &Violation{Check{Kind: kind, Position: position, Input: input}, v.Cause}
				}
				return nil
			}
			scripts := newScripts(r.Record, sigs, nil)
			for input := range r.Spends {
				if v := found(Annex, input, checkAnnex(r.Record, input)); v != nil {
					dear[position] = v
				} else if failed[position] = found(Script, input, scripts.check(input)); failed[position] != nil {
					return
				}
			}
		}
	})
	return cmp.Or(append(failed, dear...)...)
}
