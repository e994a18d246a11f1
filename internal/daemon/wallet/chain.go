package wallet

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// A Chain is all that a wallet knows of its node. It must be safe for concurrent use. A wallet
// holds no lock while it calls a method that takes a context, and tries again after a failure.
type Chain interface {
	// Use says that a wallet follows the chain, until it calls release.
	Use() (release func())

	// Tip returns the last block that wallets may count on, or nil while there is none. It may
	// lag, and move back. A new revision means that Match may have missed blocks before.
	Tip() (tip *chain.Entry, revision uint64)

	// Changed returns a channel that is closed when the tip may have moved.
	Changed() <-chan struct{}

	// Match finds the first of some consecutive blocks that may pay or spend a script whose
	// SHA-256 is among scripts. It returns how many blocks it has passed over, and the
	// transactions of the next, coinbase first. It may stop early with none, having passed over
	// at least one.
	Match(ctx context.Context, blocks []*chain.Entry, scripts [][32]byte) (passed int, txs []*wire.MsgTx, err error)

	// Unconfirmed lists the transactions that wait for a block, and says whether the node has
	// verified them. The wallet does not change them.
	Unconfirmed(ctx context.Context) (txs []*btcutil.Tx, verified bool, err error)

	// Send offers a transaction to the network, and succeeds too if that has it already. Unless
	// the error wraps ErrRefused, the wallet takes it that someone may have the transaction.
	Send(ctx context.Context, tx *wire.MsgTx) error
}

// ErrRefused reports a transaction that is not acceptable, and has not left this node.
var ErrRefused = errors.New("the transaction was refused")
