package node

import (
	"context"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
	"github.com/spar-node/spar/producer"
)

// background runs a loop that cannot fail once the node has started.
func (n *Node) background(loop func(context.Context)) {
	n.loops = append(n.loops, func(ctx context.Context) error {
		loop(ctx)
		return nil
	})
}

func (n *Node) openFull() error {
	s := &n.Settings
	l, err := ledger.Open(s.DataDir, n.db, n.Index, n.log)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, l.Close)
	n.Full, err = fullnode.New(fullnode.Config{
		Host: n.Host, Anonymous: p2p.NewAnonymous(s.Network, n.Route), Sync: n.Sync, Index: n.Index, Ledger: l, Log: n.log, TopUp: s.TopUp,
	})
	if err != nil {
		return err
	}
	n.Role, n.Producer = n.Full, producer.New(n.Full)
	n.background(n.Full.Run)
	if n.Wallet, err = wallet.Open(n.db, n.Full); err != nil {
		return err
	}
	if s.AllowMisbehavior {
		if n.Adversary, err = misbehave.New(n.Full, n.Wallet); err != nil {
			return err
		}
		n.closers = append(n.closers, n.Adversary.Close)
	}
	if n.MiningScript, err = n.miningScript(); s.Mine {
		n.background(func(ctx context.Context) { n.Producer.Run(ctx, n.MiningScript, s.MineInterval) })
	}
	return err
}

func (n *Node) miningScript() ([]byte, error) {
	if n.Settings.MiningAddr == "" {
		return n.Wallet.MiningScript(), nil
	}
	addr, err := n.Settings.Network.ParseAddress(n.Settings.MiningAddr)
	if err != nil {
		return nil, err
	}
	return txscript.PayToAddrScript(addr)
}

func (n *Node) openLight() (err error) {
	s := &n.Settings
	policy := light.Policy{DB: n.db, Index: n.Index, Log: n.log, Confidence: s.Confidence, Timeout: s.SampleTimeout}
	if policy.Secret, err = n.db.Secret("sampling.key"); err != nil {
		return err
	}
	if s.Trust != "" {
		if policy.Trust, err = config.ParseHash(s.Trust); err != nil {
			return err
		}
	}
	cfg := light.Config{Host: n.Host, Anonymous: p2p.NewAnonymous(s.Network, n.Route), Sync: n.Sync, Policy: policy}
	if n.seams.Sampler != nil {
		cfg.Anonymous = n.seams.Sampler(n.Host)
	}
	n.Light = light.New(cfg)
	n.Role, n.loops = n.Light, append(n.loops, n.Light.Run, n.Light.Prune)
	return nil
}
