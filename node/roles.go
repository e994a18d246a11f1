package node

import (
	"context"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/history/fetched"
	"github.com/spar-node/spar/internal/history/served"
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
	s := &n.parts.Settings
	l, err := ledger.Open(s.DataDir, n.db, n.parts.Index, n.log)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, l.Close)
	n.parts.Full, err = fullnode.New(fullnode.Config{
		Host: n.parts.Host, Anonymous: p2p.NewAnonymous(s.Network, n.parts.Route), Sync: n.parts.Sync,
		DB: n.db, Index: n.parts.Index, Ledger: l, Log: n.log, TopUp: s.TopUp,
	})
	if err != nil {
		return err
	}
	n.parts.Role, n.parts.Producer = n.parts.Full, producer.New(n.parts.Full)
	n.background(n.parts.Full.Run)
	source := served.New(n.parts.Full)
	n.parts.Source = source
	n.background(source.Run)
	if err := n.openFullWallets(); err != nil {
		return err
	}
	if s.AllowMisbehavior {
		if n.parts.Adversary, err = misbehave.New(n.parts.Full, n.parts.Wallet); err != nil {
			return err
		}
		n.closers = append(n.closers, n.parts.Adversary.Close)
	}
	if n.parts.MiningScript, err = n.miningScript(); s.Mine {
		n.background(func(ctx context.Context) { n.parts.Producer.Run(ctx, n.parts.MiningScript, s.MineInterval) })
	}
	return err
}

func (n *Node) miningScript() ([]byte, error) {
	if n.parts.Settings.MiningAddr == "" {
		return n.parts.Wallet.MiningScript(), nil
	}
	return payto.Script(n.parts.Settings.MiningAddr, n.parts.Index.Bitcoin())
}

func (n *Node) openLight() (err error) {
	s := &n.parts.Settings
	policy := light.Policy{DB: n.db, Index: n.parts.Index, Log: n.log, Confidence: s.Confidence, Timeout: s.SampleTimeout, DownloadBelow: s.DownloadBelow, SampleDepth: s.SampleDepth}
	if policy.Secret, err = n.db.Secret("sampling.key"); err != nil {
		return err
	}
	if s.Trust != "" {
		if policy.Trust, err = config.ParseHash(s.Trust); err != nil {
			return err
		}
	}
	cfg := light.Config{Host: n.parts.Host, Anonymous: p2p.NewAnonymous(s.Network, n.parts.Route), Sync: n.parts.Sync, Policy: policy}
	if n.seams.Sampler != nil {
		cfg.Anonymous = n.seams.Sampler(n.parts.Host)
	}
	if n.parts.Light, err = light.New(cfg); err != nil {
		return err
	}
	n.parts.Role, n.loops = n.parts.Light, append(n.loops, n.parts.Light.Run)
	n.parts.Fetched, err = fetched.New(fetched.Config{Light: n.parts.Light, Host: n.parts.Host, Sync: n.parts.Sync, Index: n.parts.Index, DB: n.db, Log: n.log})
	if err != nil {
		return err
	}
	n.parts.Source = n.parts.Fetched
	n.background(n.parts.Fetched.Run)
	return n.openLightWallets()
}
