package nettest

import (
	"context"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/node"
)

// A Watcher is a wallet of one script, in a program that embeds a node.
type Watcher struct {
	// Stop closes the wallet, as stopping the node does.
	Stop func()

	mu      sync.Mutex
	history []node.Transaction
}

// Watch starts a watcher.
func (n *Node) Watch(script []byte) *Watcher {
	ctx, cancel := context.WithCancel(n.net.T.Context())
	var wg sync.WaitGroup
	w := &Watcher{Stop: func() {
		cancel()
		wg.Wait()
	}}
	n.net.T.Cleanup(w.Stop)
	wg.Go(func() {
		for history, err := range n.Daemon.Watch(ctx, script) {
			if err != nil {
				n.net.T.Errorf("watch a script: %v", err)
			}
			w.mu.Lock()
			w.history = history
			w.mu.Unlock()
		}
	})
	return w
}

// History returns the latest that the node has given, or nil before the first.
func (w *Watcher) History() []node.Transaction {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.history
}

// Height returns that of a transaction: 0 if it is unconfirmed, and -1 if the history lacks it.
func (w *Watcher) Height(txid chainhash.Hash) int32 {
	for _, tx := range w.History() {
		if tx.Tx.TxHash() == txid {
			return tx.Height
		}
	}
	return -1
}
