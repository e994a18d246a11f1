package misbehave

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/producer"
)

// A Mode is one kind of attack.
type Mode string

// The modes.
const (
	Withhold    Mode = "withhold"
	SamplesOnly Mode = "samples-only"
	BadCoding   Mode = "bad-coding"
	BadCode     Mode = "bad-code"
	Selective   Mode = "selective"

	// These code an invalid block correctly, and serve it.
	Inflation       Mode = "inflation"
	DoubleSpend     Mode = "double-spend"
	BadSignature    Mode = "bad-signature"
	MissingInput    Mode = "missing-input"
	WrongMerkleRoot Mode = "wrong-merkle-root"
)

// Modes lists every mode.
var Modes = []Mode{Withhold, SamplesOnly, BadCoding, BadCode, Selective, Inflation, DoubleSpend, BadSignature, MissingInput, WrongMerkleRoot}

// ParseMode reads a mode's name.
func ParseMode(name string) (Mode, error) {
	if slices.Contains(Modes, Mode(name)) {
		return Mode(name), nil
	}
	return "", fmt.Errorf("unknown attack %q; use one of %s", name, ModeNames())
}

// ModeNames lists the modes for a message.
func ModeNames() string { return strings.ReplaceAll(strings.Trim(fmt.Sprint(Modes), "[]"), " ", ", ") }

const maxDescendants = 1000

// Options shape a bad block.
type Options struct {
	// Layer is the layer to attack; 0 is the base. The default is the base, or the
	// top for bad-code. The block is made large enough to have it.
	Layer *int `json:"layer,omitempty"`

	// Size is the payload size to fill the block to, in bytes.
	Size int `json:"size,omitempty"`

	// Symbol is what bad-coding corrupts: "data" or, by default, "parity".
	Symbol string `json:"symbol,omitempty"`

	// Descendants is a number of faultless blocks to mine on top.
	Descendants int `json:"descendants,omitempty"`

	// Fraction is the share of the layer that withhold and selective hide.
	Fraction float64 `json:"fraction,omitempty"`

	// Victim is the address of the peer that selective aims at. The default is the
	// first light peer.
	Victim string `json:"victim,omitempty"`
}

// ErrOptions is wrapped when the options cannot be met.
var ErrOptions = errors.New("invalid options")

func (o *Options) check(network *config.Network) error {
	maxPayload := network.MaxPayload
	switch layers := len(network.Layers(maxPayload)); {
	case o.Size < 0 || o.Size > maxPayload:
		return fmt.Errorf("%w: size must be between 0 and %d", ErrOptions, maxPayload)
	case o.Layer != nil && (*o.Layer < 0 || *o.Layer >= layers):
		return fmt.Errorf("%w: layer must be between 0 and %d", ErrOptions, layers-1)
	case o.Layer != nil && o.Size > 0 && *o.Layer >= len(network.Layers(o.Size)):
		return fmt.Errorf("%w: a payload of %d bytes has no layer %d", ErrOptions, o.Size, *o.Layer)
	case o.Symbol != "" && o.Symbol != "data" && o.Symbol != "parity":
		return fmt.Errorf(`%w: symbol must be "data" or "parity"`, ErrOptions)
	case o.Fraction < 0 || o.Fraction > 1:
		return fmt.Errorf("%w: fraction must be between 0 and 1", ErrOptions)
	case o.Descendants < 0 || o.Descendants > maxDescendants:
		return fmt.Errorf("%w: descendants must be between 0 and %d", ErrOptions, maxDescendants)
	}
	return nil
}

// Generate mines and announces one bad block on the node's tip.
//
// A block that is only withheld joins the node's own chain, so the node mines on
// top of it. One that honest nodes will reject does not, so the node mines around it.
func (a *Adversary) Generate(ctx context.Context, mode Mode, o Options) (*chain.Entry, error) {
	if err := o.check(a.node.Index.Network()); err != nil {
		return nil, err
	}
	if o.Size == 0 && o.Layer != nil && *o.Layer > 0 {
		top := a.node.Index.Network().Layers(0)[0]
		o.Size = top.K * top.SymbolSize << *o.Layer
	}
	payTo := a.wallet.MiningScript()
	template, err := a.node.Ledger.Template(true)
	if err != nil {
		return nil, err
	}
	if err := a.fill(template, mode, o.Size, payTo); err != nil {
		return nil, err
	}
	d := producer.NewDraft(a.node.Index, template, payTo)
	falsify(d, mode)
	s, err := a.attackCoding(d, mode, o)
	if err != nil {
		return nil, err
	}
	if mode == Selective {
		if s.linker, err = a.stalk(ctx, o.Victim); err != nil {
			return nil, err
		}
	}
	adopt := mode == Withhold || mode == SamplesOnly
	bad, err := a.publish(ctx, d, s, adopt)
	for tip := bad; err == nil && int(tip.Height-bad.Height) < o.Descendants; {
		tip, err = a.extend(ctx, tip, payTo, adopt)
	}
	return bad, err
}

// extend mines an empty, faultless block on any parent.
func (a *Adversary) extend(ctx context.Context, parent *chain.Entry, payTo []byte, adopt bool) (*chain.Entry, error) {
	d := producer.NewDraft(a.node.Index, ledger.EmptyTemplate(parent), payTo)
	tree, err := d.Encode(a.node.Index)
	if err != nil {
		return nil, err
	}
	return a.publish(ctx, d, &staged{tree: tree}, adopt)
}

func (a *Adversary) publish(ctx context.Context, d *producer.Draft, s *staged, adopt bool) (*chain.Entry, error) {
	d.Seal(s.tree)
	if err := d.Solve(ctx); err != nil {
		return nil, err
	}
	s.txs = d.Txs()
	if adopt {
		a.stage(d.Header.Hash(), s)
		return a.node.Submit(d.Header, s.txs)
	}
	return a.offer(d.Header, s)
}

// Offer announces and serves any block whose header is valid.
func (a *Adversary) Offer(h *chain.Header, txs []*wire.MsgTx, tree *cmt.Tree) (*chain.Entry, error) {
	return a.offer(h, &staged{txs: txs, tree: tree})
}

func (a *Adversary) offer(h *chain.Header, s *staged) (*chain.Entry, error) {
	a.stage(h.Hash(), s)
	e, _, err := a.node.Index.Add(h)
	if err != nil {
		return nil, err
	}
	a.node.Sync.Announce(h)
	a.node.Advertise(e)
	return e, nil
}
