package light

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/p2p"
)

// errNoPeers reports a call that needs a full peer.
var errNoPeers = errors.New("no full peer is connected")

// askPeers asks every full peer at once, since any but one may lie or stall. It
// returns the first result, or every failure. The other requests run to their end.
func askPeers[T any](ctx context.Context, n *Node, p p2p.Protocol, request []byte, read func([]byte) (T, error)) (result T, err error) {
	type outcome struct {
		result T
		err    error
	}
	peers := n.cfg.Sync.FullPeers()
	if len(peers) == 0 {
		return result, errNoPeers
	}
	outcomes := make(chan outcome, len(peers))
	ask := func(id peer.ID) {
		var o outcome
		var reply []byte
		if reply, o.err = n.cfg.Host.Request(context.WithoutCancel(ctx), id, p, request); o.err == nil {
			o.result, o.err = read(reply)
		}
		n.cfg.Host.Judge(id, o.err)
		outcomes <- o
	}
	for _, id := range peers {
		go ask(id) // ends with the request's time-out, or when the host closes
	}
	for range peers {
		select {
		case o := <-outcomes:
			if o.err == nil {
				return o.result, nil
			}
			err = errors.Join(err, o.err)
		case <-ctx.Done():
			return result, ctx.Err()
		}
	}
	return result, err
}

// SendTx hands a transaction to every full peer. It succeeds if any says that it
// took it, which only a confirmation proves.
func (n *Node) SendTx(ctx context.Context, tx *wire.MsgTx) error {
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return err // a peer would take it for an attack
	}
	_, err := askPeers(ctx, n, p2p.Submit, btcwire.AppendTx(nil, tx), func([]byte) (bool, error) { return true, nil })
	return err
}

// FindTx returns the block of the accepted chain that a peer proves to hold a
// transaction.
func (n *Node) FindTx(ctx context.Context, txid chainhash.Hash) (*chain.Entry, error) {
	return askPeers(ctx, n, p2p.Inclusion, txid[:], func(reply []byte) (*chain.Entry, error) {
		proof, err := chain.ParseInclusion(reply)
		if err != nil {
			return nil, err
		}
		e := n.cfg.Index.Lookup(proof.Block)
		if e != nil && !e.Includes(txid, proof) {
			return nil, chain.RuleError{Err: errors.New("false inclusion proof")}
		}
		if e == nil || !n.cfg.Index.Tip().Contains(e) {
			return nil, errors.New("a peer has it in block " + proof.Block.String() + ", which this node has not accepted")
		}
		return e, nil
	})
}
