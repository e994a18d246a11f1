package electrum

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
)

// heightOf is 0 in the mempool, and -1 for a transaction whose parent is there too.
func heightOf(e *history.Entry) int32 {
	switch {
	case e.Block != nil:
		return e.Block.Height
	case e.Chained:
		return -1
	}
	return 0
}

// A status sums up a history. That of an empty one is empty, and written as null.
type status string

func statusOf(entries []*history.Entry) status {
	if len(entries) == 0 {
		return ""
	}
	var text []byte
	for _, e := range entries {
		text = fmt.Appendf(text, "%v:%d:", e.ID, heightOf(e))
	}
	sum := sha256.Sum256(text)
	return status(hex.EncodeToString(sum[:]))
}

func (s status) MarshalJSON() ([]byte, error) {
	if s == "" {
		return []byte("null"), nil
	}
	return encode(string(s)), nil
}

// A subscription is what a wallet has been told of one script.
//
// Electrum ignores a header that it already has, and works out its balance again only for a new
// header or a history with something in it. So if a rollback empties a history, one of the lost
// transactions is first shown as unconfirmed, until the wallet has fetched that history.
type subscription struct {
	status  status
	release func()

	confirmed *history.Entry // one of that status, or nil
	lost      *history.Entry
	fetched   bool
}

// shown returns a history as the wallet is to see it.
func (sub *subscription) shown(entries []*history.Entry) []*history.Entry {
	if len(entries) > 0 {
		sub.lost = nil
	} else if sub.confirmed != nil {
		sub.lost = &history.Entry{Tx: sub.confirmed.Tx}
	}
	if sub.confirmed = nil; sub.lost != nil {
		return []*history.Entry{sub.lost}
	} else if len(entries) > 0 && entries[0].Block != nil {
		sub.confirmed = entries[0]
	}
	return entries
}

func (s *session) tell(ctx context.Context, item filter.Item, sub *subscription, entries []*history.Entry) {
	if now := statusOf(sub.shown(entries)); now != sub.status {
		if sub.status = now; sub.lost != nil {
			s.lost.Add(sub.lost.ID, sub.lost)
		}
		s.tellTip(ctx) // the history may be of a later one than the wallet knows
		s.announce("blockchain.scripthash.subscribe", encode(hash(item)), encode(now))
	}
}

func (s *session) subscribe(_ context.Context, c *call) (_ status, err error) {
	sub := s.subscriptions[c.item]
	if sub == nil {
		sub = new(subscription)
		if sub.release, err = s.Tracker.Watch(c.item); err != nil {
			return "", err
		}
	}
	s.subscriptions[c.item], sub.status = sub, statusOf(sub.shown(c.entries))
	return sub.status, nil
}

func (s *session) unsubscribe(_ context.Context, c *call) (bool, error) {
	item := filter.Item(c.args.hash("scripthash"))
	sub := s.subscriptions[item]
	if sub != nil {
		sub.release()
		delete(s.subscriptions, item)
	}
	return sub != nil, nil
}

type historyItem struct {
	Txid   hash   `json:"tx_hash"`
	Height int32  `json:"height"`
	Fee    *int64 `json:"fee,omitempty"` // if it is unconfirmed
}

func (s *session) history(_ context.Context, c *call) ([]historyItem, error) {
	entries := c.entries
	if sub := s.subscriptions[c.item]; sub != nil && len(entries) == 0 && sub.lost != nil {
		entries, sub.fetched = []*history.Entry{sub.lost}, true
	}
	return describe(entries), nil
}

func describe(entries []*history.Entry) []historyItem {
	items := make([]historyItem, len(entries))
	for i, e := range entries {
		if items[i] = (historyItem{Txid: hash(e.ID), Height: heightOf(e)}); e.Block == nil {
			items[i].Fee = new(max(0, e.Fee()))
		}
	}
	return items
}

func (*session) mempool(_ context.Context, c *call) ([]historyItem, error) {
	return describe(slices.DeleteFunc(slices.Clone(c.entries), func(e *history.Entry) bool { return e.Block != nil })), nil
}

type coin struct {
	Txid   hash   `json:"tx_hash"`
	Index  uint32 `json:"tx_pos"`
	Height int32  `json:"height"`
	Value  int64  `json:"value"`
}

// coins returns what a history leaves of a script's outputs.
func coins(item filter.Item, entries []*history.Entry) (unspent []coin, sum int64) {
	unspent, spent := []coin{}, make(map[wire.OutPoint]bool)
	for _, e := range entries {
		for _, in := range e.Inputs() {
			spent[in.PreviousOutPoint] = true
		}
	}
	for _, e := range entries {
		for i, out := range e.Outputs() {
			if filter.ItemOf(out.PkScript) == item && !spent[wire.OutPoint{Hash: e.ID, Index: uint32(i)}] {
				unspent, sum = append(unspent, coin{hash(e.ID), uint32(i), max(0, heightOf(e)), out.Value}), sum+out.Value
			}
		}
	}
	return unspent, sum
}

func (*session) unspent(_ context.Context, c *call) ([]coin, error) {
	unspent, _ := coins(c.item, c.entries)
	return unspent, nil
}

type balance struct {
	Confirmed   int64 `json:"confirmed"`
	Unconfirmed int64 `json:"unconfirmed"` // what the mempool adds, or takes
}

func (*session) balance(_ context.Context, c *call) (balance, error) {
	_, all := coins(c.item, c.entries)
	_, confirmed := coins(c.item, slices.DeleteFunc(slices.Clone(c.entries), func(e *history.Entry) bool { return e.Block == nil }))
	return balance{confirmed, all - confirmed}, nil
}
