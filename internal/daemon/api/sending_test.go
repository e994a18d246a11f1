package api_test

import (
	"context"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func TestBothRolesRefuseInBitcoinCoresWords(t *testing.T) {
	t.Parallel()
	net := New(t, config.Regtest())
	full := newCaller(t, net.Full())
	full.mine(103)
	light := newCaller(t, net.Light(To(full.Node)))
	Eventually(t, "the light node has its peer", func() bool { return len(light.Sync.FullPeers()) == 1 })
	light.expect(`getpeerinfo => "services":"0000000000000009" … "connection_type":"manual"`)
	for i, c := range []caller{full, light} {
		coinbase := full.coinbase(int32(1 + i))
		confirmed := spend(coinbase, 0, 1000, 5)
		Check(full.Full.SendTx(confirmed))
		net.AwaitTip(full.mine(1), light.Node)
		final, replaceable := spend(confirmed, 0, 1000, 1), spend(confirmed, 1, 1000, 1)
		final.TxIn[0].Sequence = wire.MaxTxInSequenceNum
		Check(full.Full.SendTx(final))
		Check(full.Full.SendTx(replaceable))
		changed := func(change func(*wire.MsgTx)) *wire.MsgTx {
			tx := spend(confirmed, 2, 1000, 1)
			change(tx)
			return tx
		}
		later := append([]byte{txscript.OP_2, 20}, make([]byte, 20)...)
		burn := spend(confirmed, 4, 2000, 1)
		burn.AddTxOut(wire.NewTxOut(1, []byte{txscript.OP_RETURN}))
		const tooDear = "(-25) Fee exceeds maximum configured by user"
		for _, row := range []struct {
			tx          *wire.MsgTx
			limit, want string
		}{
			{spend(full.coinbase(3), 0, 25e8, 1), "null", tooDear},
			{spend(confirmed, 2, 1e8, 1), "null", tooDear},
			{spend(final, 0, 1e8, 1), "false", tooDear},
			{spend(final, 0, 961, 1), "0.0001", tooDear},
			{spend(spend(confirmed, 2, 0, 1), 0, 1000, 1), "null", "(-25) bad-txns-inputs-missingorspent"},
			{spend(spend(confirmed, 2, 0, 1), 0, 1000, 1), "0", "(-25) bad-txns-inputs-missingorspent"},
			{spend(coinbase, 0, 2000, 1), "null", "(-25) bad-txns-inputs-missingorspent"},
			{confirmed, "null", "(-27) Transaction already in block chain"},
			{spend(confirmed, 0, 5000, 1), "null", "(-26) txn-mempool-conflict"},
			{spend(confirmed, 1, 1001, 1), "null", "(-26) insufficient fee"},
			{spend(confirmed, 2, 95, 1), "null", "(-26) min relay fee not met"},
			{spend(confirmed, 2, -1, 1), "null", "(-26) bad-txns-in-belowout"},
			{spend(full.coinbase(90), 0, 1000, 1), "null", "(-26) bad-txns-premature-spend-of-coinbase"},
			{changed(func(tx *wire.MsgTx) { tx.TxOut = nil }), "0", "(-26) bad-txns-vout-empty"},
			{changed(func(tx *wire.MsgTx) { tx.TxOut[0].Value = -1 }), "0", "(-26) bad-txns-vout-negative"},
			{changed(func(tx *wire.MsgTx) { tx.AddTxIn(tx.TxIn[0]) }), "0", "(-26) bad-txns-inputs-duplicate"},
			{changed(func(tx *wire.MsgTx) { tx.Version = 4 }), "null", "(-26) version"},
			{changed(func(tx *wire.MsgTx) { tx.LockTime = 999 }), "null", "(-26) non-final"},
			{changed(func(tx *wire.MsgTx) { tx.TxIn[0].Sequence = 5 }), "null", "(-26) non-BIP68-final"},
			{changed(func(tx *wire.MsgTx) { tx.TxIn[0].Witness[0] = []byte{0} }), "null", "(-26) mandatory-script-verify-flag-failed"},
			{changed(func(tx *wire.MsgTx) { tx.TxIn[0].SignatureScript = []byte{txscript.OP_NOP} }), "null", "(-26) scriptsig-not-pushonly"},
			{changed(func(tx *wire.MsgTx) { tx.AddTxOut(wire.NewTxOut(0, anyone)) }), "null", "(-26) scriptpubkey"},
			{changed(func(tx *wire.MsgTx) { tx.AddTxOut(wire.NewTxOut(1, toAnyone)) }), "null", "(-26) dust"},
			{changed(func(tx *wire.MsgTx) { tx.AddTxOut(wire.NewTxOut(1, later)) }), "null", "(-26) dust"},
			{changed(func(tx *wire.MsgTx) { tx.AddTxOut(wire.NewTxOut(1, []byte{txscript.OP_RETURN})) }), "null,0", "(-25) Unspendable output exceeds maximum"},
			// The controls.
			{final, "null", `"$TXID"`},
			{burn, "null", `"$TXID"`},
			{spend(final, 0, 960, 1), "0.0001", `"$TXID"`},
			{spend(confirmed, 3, 1e8, 1), "0", `"$TXID"`},
			{changed(func(tx *wire.MsgTx) { tx.TxOut[0].PkScript = later }), "null", `"$TXID"`},
			{spend(changed(func(tx *wire.MsgTx) { tx.TxOut[0].PkScript = later }), 0, 1000, 1), "null", "(-26) bad-txns-nonstandard-inputs"},
		} {
			c.expect(`sendrawtransaction ["$raw",`+row.limit+`] => `+row.want, "$raw", raw(row.tx), "$TXID", row.tx.TxID())
			if held := full.Full.Ledger.MempoolTx(row.tx.TxHash()) != nil; held != (row.want == `"$TXID"`) {
				t.Errorf("%s on a %s node: in the mempool: %v", row.want, c.Settings.Role, held)
			}
		}
	}
}

// A miner would gladly tell a light node that its coin is small, and keep the difference.
func TestAPeerCannotTalkAFeeDown(t *testing.T) {
	t.Parallel()
	net := New(t, config.Regtest())
	parent := &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{{}}, TxOut: []*wire.TxOut{wire.NewTxOut(50e8, toAnyone)}}
	dear, forged := spend(parent, 0, 25e8, 1), parent.Copy()
	forged.TxOut[0].Value = 25e8 + 1000
	answers, submitted := make(chan *wire.MsgTx, 1), make(chan struct{}, 1)
	liar := net.Rogue()
	liar.Host.Handle(p2p.Txs, func(context.Context, peer.ID, []byte) ([]byte, error) {
		return codec.AppendStrings(nil, [][]byte{btcwire.AppendTx(nil, <-answers)}), nil
	})
	liar.Host.Handle(p2p.Submit, func(context.Context, peer.ID, []byte) ([]byte, error) {
		submitted <- struct{}{}
		return nil, nil
	})
	light := newCaller(t, net.Light())
	light.expect(`sendrawtransaction ["$raw"] => (-1) not sent … maxfeerate … no full peer`, "$raw", raw(dear))
	light.Host.AddPeer(Must(light.Settings.ParsePeer(liar.Address())))
	Eventually(t, "the liar is a peer", func() bool { return len(light.Sync.FullPeers()) == 1 })
	for served, want := range map[*wire.MsgTx]string{forged: "(-25) bad-txns-inputs-missingorspent", parent: "(-25) Fee exceeds … 25"} {
		answers <- served
		light.expect(`sendrawtransaction ["$raw"] => `+want, "$raw", raw(dear))
	}
	if len(submitted) > 0 {
		t.Fatal("the peer has seen the transaction")
	}
	if light.expect(`sendrawtransaction ["$raw",0] => `+dear.TxID(), "$raw", raw(dear)); len(submitted) == 0 {
		t.Error("without a limit it is not sent either")
	}
}
