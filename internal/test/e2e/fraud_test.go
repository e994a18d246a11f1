package e2e

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func lastLeaf(n *Node) *chain.Entry {
	leaves := n.Index.RecentLeaves()
	return leaves[len(leaves)-1]
}

func TestALightNodeRollsBackAndSaysSo(t *testing.T) {
	inTurn(t)
	network := config.Regtest()
	network.ChallengeWindow = time.Nanosecond // which must not protect an invalid block
	net := New(t, network)
	attacker := net.Full(Misbehaving, NoTopUp)
	good := attacker.Mine(101)
	light := net.Light(To(net.Accomplices(attacker)...), func(s *config.Settings) { s.Trust = good.Hash.String() })
	attacker.Attack(misbehave.BadSignature, misbehave.Options{Descendants: 10})
	net.AwaitTip(lastLeaf(attacker), light) // the control: without an honest peer it is fooled

	light.Connect(net.Full(To(attacker)))
	net.AwaitTip(good, light)
	if warnings := light.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "rolled back the accepted blocks from height 102 to 112") {
		t.Errorf("it says %q", warnings)
	}
	if light = light.Restart(); light.Index.Tip().Hash != good.Hash || light.Verdict(lastLeaf(attacker)) != "fraud" {
		t.Error("the verdict did not last")
	}
}

func TestALightNodeSendsAndVerifiesTransactions(t *testing.T) {
	inTurn(t)
	network := config.Regtest()
	network.ChallengeWindow = 3 * time.Second
	net := New(t, network)
	full := net.Full()
	light := net.Light(To(full))
	net.AwaitTip(full.Mine(101), light)
	client := Must(rpc.Discover(light.Settings.DataDir))
	code := func(err error) rpc.Code {
		failure, _ := errors.AsType[*rpc.Error](err)
		return failure.Code
	}

	tx := Must(full.Wallet.Fund(wire.NewTxOut(1e8, full.Wallet.MiningScript())))
	forged := tx.Copy()
	forged.TxOut[0].Value--
	if _, err := rpc.Call[string](t.Context(), client, "sendrawtransaction", hex.EncodeToString(btcwire.AppendTx(nil, forged))); code(err) != rpc.CodeRejected {
		t.Errorf("a forged payment: %v", err)
	}
	txid := Must(rpc.Call[string](t.Context(), client, "sendrawtransaction", hex.EncodeToString(btcwire.AppendTx(nil, tx))))
	verify := func(txid string) (api.Verification, error) {
		return rpc.Call[api.Verification](t.Context(), client, "verifytransaction", txid)
	}
	if _, err := verify(txid); code(err) != rpc.CodeNotFound {
		t.Errorf("before it is mined: %v", err)
	}
	tip := full.Mine(3)
	net.AwaitTip(tip, light)
	if v := Must(verify(txid)); v.BlockHash != tip.Parent.Parent.Hash.String() || v.Confirmations != 3 || v.WindowPassed && v.SecondsLeft > 0 {
		t.Errorf("%+v", v)
	}
	Eventually(t, "the window has passed", func() bool { return Must(verify(txid)).WindowPassed })

	// A liar offers the true proof for another transaction.
	liar := net.Puppet(light, full)
	liar.Host.Handle(p2p.Inclusion, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
		return liar.Host.Request(ctx, full.Host.ID(), p2p.Inclusion, new(tx.TxHash())[:])
	})
	if _, err := verify(forged.TxID()); err == nil || !light.Host.Banned(liar.Host.ID()) {
		t.Errorf("a false inclusion proof: %v", err)
	}
}
