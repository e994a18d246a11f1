package devnet

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

const (
	payerKeys  = 32
	fanOut     = 1000 // coins made from one reward
	fanOutFee  = 100_000
	spareCoins = 100 // for the attacker

	payment    = 1000
	paymentFee = 300

	smallestPayment = 190 // bytes
	emptyBlock      = 310
)

// A payer fills blocks with ordinary payments: one input, a payee and change, half
// of them segwit and half taproot.
type payer struct {
	node  *rpc.Client
	size  int
	keys  []*wallet.Key
	coins []wallet.Coin // the next to spend first
}

// newPayer mines rewards, lets them mature, and splits them into enough coins for
// one block.
func newPayer(ctx context.Context, node *rpc.Client, network *config.Network, size int) (*payer, error) {
	p, params := &payer{node: node, size: size}, network.Bitcoin()
	for i := range payerKeys {
		private, err := btcec.NewPrivateKey()
		if err != nil {
			return nil, err
		}
		key, err := wallet.NewKey(private, wallet.Kind(i%2), params)
		if err != nil {
			return nil, err
		}
		p.keys = append(p.keys, key)
	}
	rewards := (size/smallestPayment+spareCoins)/fanOut + 1
	hashes, err := p.generate(ctx, rewards+int(params.CoinbaseMaturity))
	if err != nil {
		return nil, err
	}
	var splits []*wire.MsgTx
	for _, hash := range hashes[:rewards] {
		block, err := rpc.Call[api.Block[chainhash.Hash]](ctx, node, "getblock", hash)
		if err != nil {
			return nil, err
		}
		reward := wallet.Coin{Point: wire.OutPoint{Hash: block.Txs[0]}, Value: blockchain.CalcBlockSubsidy(block.Height, params), Key: p.keys[0]}
		split, err := p.split(reward)
		if err != nil {
			return nil, err
		}
		splits = append(splits, split)
	}
	_, err = p.confirm(ctx, splits)
	return p, err
}

func (p *payer) split(reward wallet.Coin) (*wire.MsgTx, error) {
	outputs := make([]*wire.TxOut, fanOut)
	for i := range outputs {
		outputs[i] = wire.NewTxOut((reward.Value-fanOutFee)/fanOut, p.keys[i%payerKeys].Script)
	}
	tx, err := wallet.Spend([]wallet.Coin{reward}, outputs...)
	txid := tx.TxHash()
	for i, out := range outputs {
		p.coins = append(p.coins, wallet.Coin{Point: wire.OutPoint{Hash: txid, Index: uint32(i)}, Value: out.Value, Key: p.keys[i%payerKeys]})
	}
	return tx, err
}

// pay signs payments that fill a block to the wanted size.
func (p *payer) pay() ([]*wire.MsgTx, error) {
	txs := make([]*wire.MsgTx, p.size/smallestPayment)
	errs := make([]error, len(txs))
	parallel.For(len(txs), 1, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			coin := p.coins[i]
			if coin.Value < 2*payment+paymentFee {
				errs[i] = errors.New("the devnet has spent its coins; start a new one")
				return
			}
			txs[i], errs[i] = wallet.Spend([]wallet.Coin{coin},
				wire.NewTxOut(coin.Value-payment-paymentFee, coin.Key.Script), wire.NewTxOut(payment, p.keys[i/2%payerKeys].Script))
		}
	})
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	room := p.size - emptyBlock
	for i, tx := range txs {
		if room -= tx.SerializeSize(); room < 0 {
			return txs[:i], nil
		}
		p.coins = append(p.coins[1:], wallet.Coin{Point: wire.OutPoint{Hash: tx.TxHash()}, Value: tx.TxOut[0].Value, Key: p.coins[0].Key})
	}
	return txs, nil
}

func (p *payer) mineBlock(ctx context.Context) (string, error) {
	txs, err := p.pay()
	if err != nil {
		return "", err
	}
	return p.confirm(ctx, txs)
}

// confirm sends transactions, and mines the block that holds them.
func (p *payer) confirm(ctx context.Context, txs []*wire.MsgTx) (string, error) {
	for batch := range slices.Chunk(txs, 500) {
		var params [][]string
		for _, tx := range batch {
			params = append(params, []string{hex.EncodeToString(btcwire.AppendTx(nil, tx))})
		}
		if _, err := rpc.Batch[string](ctx, p.node, "sendrawtransaction", params); err != nil {
			return "", fmt.Errorf("send payments: %w", err)
		}
	}
	hashes, err := p.generate(ctx, 1)
	if err != nil {
		return "", err
	}
	return hashes[0], nil
}

func (p *payer) generate(ctx context.Context, blocks int) ([]string, error) {
	return rpc.Call[[]string](ctx, p.node, "generatetoaddress", blocks, p.keys[0].Address.EncodeAddress())
}

// give pays one whole coin to an address, and mines the payment.
func (p *payer) give(ctx context.Context, network *config.Network, to string) error {
	script, err := payto.Script(to, network.Bitcoin())
	if err != nil {
		return err
	}
	coin := p.coins[0]
	p.coins = p.coins[1:]
	tx, err := wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(coin.Value-paymentFee, script))
	if err == nil {
		_, err = p.confirm(ctx, []*wire.MsgTx{tx})
	}
	return err
}
