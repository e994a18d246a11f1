// Package devnet runs a small network of real daemons on loopback, mines blocks of
// signed payments on it, and checks every node's verdict.
package devnet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/bytesize"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

const (
	// maxBlockSize is about what 4M weight units hold of these payments.
	maxBlockSize = 1_400_000
	maxNodes     = 250

	// maxLightsPerFull is within the peers that a node takes from one address.
	maxLightsPerFull = 100

	// pace is the pause between blocks of a devnet that runs until interrupted.
	pace = 3 * time.Second
)

var errLoneVictim = errors.New("the selective drill needs --light 2 or more: a lone light node has nobody to hide among")

// Config describes a devnet.
type Config struct {
	Executable  string // spard
	Dir         string // empty for a temporary one
	Display     *os.File
	Full, Light int
	Blocks      int
	BlockSize   bytesize.Size
	Attack      string
}

// Check names the first flag that cannot work.
func (c *Config) Check() error {
	switch {
	case c.Full < 0 || c.Light < 0 || c.Full+c.Light > maxNodes:
		return fmt.Errorf("--full and --light cannot be negative, or above %d together", maxNodes)
	case c.Light > maxLightsPerFull*(c.Full+1):
		return fmt.Errorf("--light cannot be above %d for each full node and the producer", maxLightsPerFull)
	case c.Attack == string(misbehave.Selective) && c.Light < 2:
		return errLoneVictim
	case c.Attack != "" && c.Light > maxLightsPerFull:
		return fmt.Errorf("--light cannot be above %d with --attack", maxLightsPerFull)
	case c.Blocks < 0:
		return errors.New("--blocks cannot be negative")
	case c.BlockSize > maxBlockSize:
		return fmt.Errorf("--block-size %v is above %v, which is what a block's weight limit holds of these payments", c.BlockSize, bytesize.Size(maxBlockSize))
	}
	if entries, _ := os.ReadDir(c.Dir); len(entries) > 0 {
		return fmt.Errorf("--datadir %s is not empty", c.Dir)
	}
	if c.Attack == "" {
		return nil
	}
	_, err := misbehave.ParseMode(c.Attack)
	return err
}

// A Report is the outcome of a run.
type Report struct {
	Blocks []BlockReport `json:"blocks"`
	Nodes  []NodeReport  `json:"nodes"`
	Attack *AttackReport `json:"attack,omitempty"`
}

// A BlockReport describes an honest block of payments.
type BlockReport struct {
	Hash   string `json:"hash"`
	Height int32  `json:"height"`
	Size   int    `json:"size"`
	Txs    int    `json:"txs"`
}

// A NodeReport says where an honest node ended.
type NodeReport struct {
	Name   string `json:"name"`
	Role   string `json:"role"`
	Tip    string `json:"tip"`
	Height int32  `json:"height"`
}

type member struct {
	*Process
	role string
}

type devnet struct {
	Config
	network  *config.Network
	view     *view
	page     page
	payer    *payer
	honest   []member // the producer first
	attacker *Process
	started  []*Process
	report   Report
}

// Run runs a devnet until its blocks are mined or, without a number, until ctx ends.
func Run(ctx context.Context, cfg Config) (*Report, error) {
	d := &devnet{Config: cfg, network: config.Regtest(), view: newView(cfg.Display), report: Report{Blocks: []BlockReport{}}}
	// Any drill may be asked of a devnet that runs on, the bad-code drill among them.
	if cfg.Attack == string(misbehave.BadCode) || d.endless() {
		d.network = config.RegtestWeak()
	}
	err := d.makeDir()
	if err != nil {
		return nil, err
	}
	if err = d.run(ctx); ctx.Err() != nil {
		if err = nil; !d.endless() {
			err = errors.New("interrupted")
		}
	}
	if err == nil {
		err = d.describeNodes(context.WithoutCancel(ctx))
	}
	if err = errors.Join(err, d.stop(ctx)); err != nil && ctx.Err() == nil {
		return nil, fmt.Errorf("%w\nthe nodes' logs are in %s", err, d.Dir)
	}
	if cfg.Dir == "" {
		err = errors.Join(err, os.RemoveAll(d.Dir))
	}
	return &d.report, err
}

func (d *devnet) endless() bool { return d.Blocks == 0 && d.Attack == "" }

func (d *devnet) makeDir() (err error) {
	if d.Dir == "" {
		d.Dir, err = os.MkdirTemp("", "spar-devnet-")
		return err
	}
	return os.MkdirAll(d.Dir, 0o700)
}

func (d *devnet) run(ctx context.Context) (err error) {
	if err := d.startNodes(ctx); err != nil {
		return err
	}
	stop, err := d.serve(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	d.view.say("Mining the coins that the payments will spend.")
	if d.payer, err = newPayer(ctx, d.honest[0].Client, d.network, int(d.BlockSize)); err != nil {
		return err
	}
	if err := d.settle(ctx, "the funding blocks"); err != nil {
		return err
	}
	if d.Attack != "" {
		if err := d.drill(ctx, misbehave.Mode(d.Attack)); err != nil {
			return err
		}
	}
	for d.endless() || len(d.report.Blocks) < d.Blocks {
		if _, err := d.mine(ctx); err != nil {
			return err
		}
		if d.endless() {
			if err := d.idle(ctx); err != nil {
				return err
			}
		}
	}
	d.view.say(fmt.Sprintf("All %d honest nodes reached the right verdict on every block.", len(d.honest)))
	return nil
}

// idle passes the time between blocks, and runs any drill that the page asks for.
func (d *devnet) idle(ctx context.Context) error {
	select {
	case mode := <-d.page.drills:
		return d.drill(ctx, mode)
	case <-time.After(pace):
	case <-ctx.Done():
	}
	return nil
}

// startNodes joins the full nodes in a line behind the producer, so that blocks are
// relayed, and deals the light nodes out among them.
func (d *devnet) startNodes(ctx context.Context) error {
	d.view.say(fmt.Sprintf("Starting a producer, %d full nodes and %d light nodes on %s, in %s.", d.Full, d.Light, d.network.Name, d.Dir))
	add := func(name, role, command string, peers ...*Process) error {
		p, err := d.start(ctx, name, command, peers)
		if err == nil {
			d.honest = append(d.honest, member{p, role})
		}
		return err
	}
	err := add("producer", "producer", "full")
	for i := 1; i <= d.Full && err == nil; i++ {
		err = add(fmt.Sprint("full-", i), "full", "full", d.honest[i-1].Process)
	}
	if err == nil && (d.Attack != "" || d.endless() && d.Light <= maxLightsPerFull) {
		d.attacker, err = d.start(ctx, "attacker", "full", []*Process{d.honest[0].Process}, "--allow-misbehavior")
	}
	for i := 0; i < d.Light && err == nil; i++ {
		err = add(fmt.Sprint("light-", i+1), "light", "light", d.honest[d.Full-i%(d.Full+1)].Process, d.attacker)
	}
	return err
}

func (d *devnet) start(ctx context.Context, name, command string, peers []*Process, flags ...string) (*Process, error) {
	flags = append(flags, "--network", d.network.Name)
	for _, p := range peers {
		if p != nil {
			flags = append(flags, "--connect", p.Address)
		}
	}
	p, err := StartProcess(ctx, d.Executable, filepath.Join(d.Dir, name), command, flags...)
	if err == nil {
		d.started = append(d.started, p)
	}
	return p, err
}

func (d *devnet) stop(ctx context.Context) error {
	errs := make([]error, len(d.started))
	var wg sync.WaitGroup
	for i, p := range d.started {
		wg.Go(func() { errs[i] = p.Stop(ctx) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// mine has the producer mine a block of payments, and waits for every node.
func (d *devnet) mine(ctx context.Context) (*api.Header, error) {
	hash, err := d.payer.mineBlock(ctx)
	if err != nil {
		return nil, err
	}
	b, err := rpc.Call[api.Block[string]](ctx, d.honest[0].Client, "getblock", hash)
	if err != nil {
		return nil, err
	}
	title := fmt.Sprintf("Block %d  %.16s…  %v, %d transactions, payload %v",
		b.Height, hash, bytesize.Size(b.Size), len(b.Txs), bytesize.Size(b.PayloadSize))
	if err := d.watch(ctx, watch{title: title, hash: hash, want: chain.Available, onTip: true}); err != nil {
		return nil, err
	}
	d.report.Blocks = append(d.report.Blocks, BlockReport{hash, b.Height, b.Size, len(b.Txs)})
	return &b.Header, nil
}

// settle waits until every node is on the producer's tip.
func (d *devnet) settle(ctx context.Context, what string) error {
	info, err := d.honest[0].Info(ctx)
	if err == nil {
		title := fmt.Sprintf("Syncing %s, to height %d", what, info.Height)
		err = d.watch(ctx, watch{title: title, hash: info.Tip, want: chain.Available, onTip: true})
	}
	return err
}

func (d *devnet) describeNodes(ctx context.Context) error {
	for _, m := range d.honest {
		info, err := m.Info(ctx)
		if err != nil {
			return err
		}
		d.report.Nodes = append(d.report.Nodes, NodeReport{m.Name, m.role, info.Tip, info.Height})
	}
	return nil
}
