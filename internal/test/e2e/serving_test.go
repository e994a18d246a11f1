package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/devnet"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// cpuSeconds returns the time that a daemon has had on all cores, in the kernel too.
func cpuSeconds(b *testing.B, p *devnet.Process) (seconds float64) {
	reply := Must(http.DefaultClient.Do(Must(http.NewRequestWithContext(b.Context(), "GET", "http://"+p.Client.Address+"/metrics", nil)))) //nolint:bodyclose // closed below
	defer func() { _ = reply.Body.Close() }()
	_, value, found := strings.Cut(string(Must(io.ReadAll(reply.Body))), "\nprocess_cpu_seconds_total ")
	if !found {
		b.Skip("this system does not report a process's CPU time")
	}
	Must(fmt.Sscan(value, &seconds))
	return seconds
}

// BenchmarkServing counts the samples of a block of a megabyte that a full node, in a process
// of its own, serves in a second of its CPU time. A new block is sampled over a connection for
// each sample, and only a node that is catching up asks for many at once.
func BenchmarkServing(b *testing.B) {
	network := New(b, config.Regtest())
	miner := network.Full(Misbehaving)
	miner.Mine(110)
	block := miner.Attack(misbehave.Withhold, misbehave.Options{Size: 1_000_000})
	Check(miner.Adversary.Release(block))
	daemon := Must(devnet.StartProcess(b.Context(), filepath.Join(bin, "spard"), filepath.Join(b.TempDir(), "full"), "full", "--connect", miner.Address()))
	defer daemon.Kill()
	Eventually(b, "the daemon has the block", func() bool { return Must(daemon.Info(b.Context())).Tip == block.Hash.String() })

	info, commitment := Must(miner.Settings.ParsePeer(daemon.Address)), Must(miner.Index.Commitment(block))
	server, dialer := p2p.Server{ID: info.ID}, p2p.NewAnonymous(network.Network, new(p2p.Route))
	server.Addrs = append(server.Addrs, p2p.AddrPort(info.Addrs[0]))
	sample := func(ctx context.Context, count int) error {
		requests := make([]samplemsg.Request, count)
		for i := range requests {
			requests[i] = samplemsg.Request{Block: block.Hash, Query: commitment.RandomQuery(nil)}
		}
		reply, _, err := dialer.Request(ctx, server, p2p.Samples, samplemsg.EncodeRequests(requests...))
		if err != nil {
			return err
		}
		samples, err := samplemsg.ParseReply(reply, count)
		for i := 0; i < count && err == nil; i++ {
			err = commitment.VerifySample(requests[i].Query, samples[i])
		}
		return err
	}
	Check(sample(b.Context(), 1))
	for _, count := range []int{1, samplemsg.MaxBatch} {
		b.Run(fmt.Sprint(count, "-a-connection"), func(b *testing.B) {
			const clients, spacing = 8, 1250 * time.Microsecond // below the rate that one address is allowed
			var group errgroup.Group
			group.SetLimit(clients)
			before := cpuSeconds(b, daemon)
			for b.Loop() {
				time.Sleep(spacing)
				group.Go(func() error { return sample(b.Context(), count) })
			}
			Check(group.Wait())
			b.ReportMetric(float64(b.N*count)/(cpuSeconds(b, daemon)-before), "samples/CPU-s")
		})
	}
}
