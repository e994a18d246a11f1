// Package zmq publishes a full node's blocks and transactions as Bitcoin Core's ZeroMQ topics.
//
// Nothing here holds up the node. What a subscriber is too slow to take is dropped, and it sees
// a gap in the sequence numbers.
package zmq

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
)

// A Topic is a kind of message.
type Topic string

// The topics.
const (
	HashBlock Topic = "hashblock"
	HashTx    Topic = "hashtx"
	RawBlock  Topic = "rawblock"
	RawTx     Topic = "rawtx"
)

var topics = []Topic{HashBlock, HashTx, RawBlock, RawTx}

const (
	// maxWaiting bounds the bytes of the mempool's transactions that are yet to be published.
	maxWaiting = 16 << 20

	// A block older than this, with more to come, is part of a first download.
	tipAge = 24 * time.Hour
)

// Config is what a Notifier needs.
type Config struct {
	// Endpoints has each topic's tcp://HOST:PORT, or nothing. Topics may share one.
	Endpoints map[Topic]string
	Index     *chain.Index
	Block     func(*chain.Entry) (*wire.MsgBlock, error)
}

// A Notifier is safe for concurrent use.
type Notifier struct {
	cfg       Config
	endpoints []*endpoint
	outlets   map[Topic]*outlet
	tip       *chain.Entry // as subscribers know it; owned by Run
	arrived   notify.Signal

	mu      sync.Mutex
	waiting []arrival
	bytes   int
}

// An outlet is where one topic goes. Run owns the sequence number.
type outlet struct {
	*endpoint
	sequence uint32
}

// An arrival is a transaction that has entered the mempool, and the tip at that moment.
type arrival struct {
	tx   *wire.MsgTx
	tip  *chain.Entry
	lost uint32 // how many found no room after it
}

// Listen binds the endpoints. Close the Notifier when Run has returned, or will not be called.
func Listen(ctx context.Context, cfg Config) (*Notifier, error) {
	n := &Notifier{cfg: cfg, outlets: map[Topic]*outlet{}, tip: cfg.Index.Tip()}
	bound := make(map[string]*endpoint)
	for _, topic := range topics {
		at := cfg.Endpoints[topic]
		if at == "" {
			continue
		}
		if bound[at] == nil {
			e, err := listen(ctx, at)
			if err != nil {
				return nil, errors.Join(fmt.Errorf("--zmqpub%s: %w", topic, err), n.Close())
			}
			bound[at], n.endpoints = e, append(n.endpoints, e)
		}
		n.outlets[topic] = &outlet{endpoint: bound[at]}
	}
	return n, nil
}

// Close drops the subscribers, and frees the ports.
func (n *Notifier) Close() (err error) {
	for _, e := range n.endpoints {
		err = errors.Join(err, e.close())
	}
	return err
}

// A Binding is a topic that is published, and the tcp://HOST:PORT that it is bound to.
type Binding struct {
	Topic   Topic
	Address string
}

// Bindings lists the topics that are published.
func (n *Notifier) Bindings() (bindings []Binding) {
	for _, topic := range topics {
		if o := n.outlets[topic]; o != nil {
			bindings = append(bindings, Binding{topic, o.address})
		}
	}
	return bindings
}

// Entered takes a transaction that has entered the mempool. It never waits.
func (n *Notifier) Entered(tx *btcutil.Tx) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bytes >= maxWaiting {
		n.waiting[len(n.waiting)-1].lost++
		return
	}
	n.waiting, n.bytes = append(n.waiting, arrival{tx: tx.MsgTx(), tip: n.cfg.Index.Tip()}), n.bytes+tx.MsgTx().SerializeSize()
	n.arrived.Fire()
}

// take reads the tip under the lock, so that no later arrival has an earlier one.
func (n *Notifier) take() ([]arrival, *chain.Entry) {
	n.mu.Lock()
	defer n.mu.Unlock()
	taken := n.waiting
	n.waiting, n.bytes = nil, 0
	return taken, n.cfg.Index.Tip()
}

// Run publishes until ctx ends.
func (n *Notifier) Run(ctx context.Context) {
	for ctx.Err() == nil {
		changed, arrived := n.cfg.Index.Changed.Next(), n.arrived.Next()
		arrivals, tip := n.take()
		for _, a := range arrivals {
			n.moveTo(ctx, a.tip)
			n.publishTx(a.tx)
			n.skip(a.lost, HashTx, RawTx)
		}
		n.moveTo(ctx, tip)
		notify.Any(ctx, changed, arrived, nil)
	}
}

// moveTo publishes the transactions of every block that leaves or joins the chain, and each block
// that has been the tip. Of a reorganisation that is only the block which has tipped the balance.
func (n *Notifier) moveTo(ctx context.Context, tip *chain.Entry) {
	old, fork := n.tip, n.tip.Fork(tip)
	for e := old; e != fork && ctx.Err() == nil; e = e.Parent {
		n.publishBlock(e, false)
	}
	for height := fork.Height + 1; height <= tip.Height && ctx.Err() == nil; height++ {
		e := tip.Ancestor(height)
		n.publishBlock(e, (e == tip || e.Work.Cmp(old.Work) > 0) && !n.catchingUp(e))
	}
	n.tip = tip
}

func (n *Notifier) catchingUp(e *chain.Entry) bool {
	best := n.cfg.Index.BestHeader()
	return n.cfg.Index.Clock.Now().Sub(e.Bitcoin.Timestamp) > tipAge && best != e && best.Contains(e)
}

func (n *Notifier) publishBlock(e *chain.Entry, isTip bool) {
	var block *wire.MsgBlock
	if n.outlets[HashTx] != nil || n.outlets[RawTx] != nil || isTip && n.outlets[RawBlock] != nil {
		block, _ = n.cfg.Block(e) // a proof may have taken it away, and a store that fails stops the node
	}
	if block == nil {
		n.skip(uint32(e.TxCount), HashTx, RawTx)
	} else {
		for _, tx := range block.Transactions {
			n.publishTx(tx)
		}
	}
	if !isTip {
		return
	}
	if n.publish(HashBlock, func() []byte { return reversed(e.Hash) }); block == nil {
		n.skip(1, RawBlock)
	} else {
		n.publish(RawBlock, func() []byte { return encode(block.SerializeSize(), block) })
	}
}

func (n *Notifier) publishTx(tx *wire.MsgTx) {
	n.publish(HashTx, func() []byte { return reversed(tx.TxHash()) })
	n.publish(RawTx, func() []byte { return encode(tx.SerializeSize(), tx) })
}

func (n *Notifier) publish(topic Topic, body func() []byte) {
	if o := n.outlets[topic]; o != nil {
		o.send(message{topic, body(), o.sequence})
		o.sequence++
	}
}

// skip leaves a gap for messages that are lost.
func (n *Notifier) skip(count uint32, topics ...Topic) {
	for _, topic := range topics {
		if o := n.outlets[topic]; o != nil {
			o.sequence += count
		}
	}
}

// reversed returns a hash in the order in which RPC shows it.
func reversed(hash chainhash.Hash) []byte {
	slices.Reverse(hash[:])
	return hash[:]
}

func encode(size int, value interface{ Serialize(io.Writer) error }) []byte {
	b := bytes.NewBuffer(make([]byte, 0, size))
	_ = value.Serialize(b) // a buffer takes everything
	return b.Bytes()
}
