package e2e

import (
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A slow link has 1 Mbit/s in each direction, and a round trip of 300 ms.
const (
	linkRate  = 125_000
	linkDelay = 150 * time.Millisecond
)

// A lane is one direction of a slow link, which all its connections share.
type lane struct {
	bytes atomic.Int64

	mu   sync.Mutex
	free time.Time
}

// book returns when some more bytes will have entered the lane.
func (l *lane) book(bytes int) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); l.free.Before(now) {
		l.free = now
	}
	l.free = l.free.Add(time.Duration(bytes) * time.Second / linkRate)
	return l.free
}

// carry passes on what one side sends, and then closes the other.
func (l *lane) carry(to io.WriteCloser, from io.Reader) {
	type packet struct {
		data    []byte
		arrives time.Time
	}
	flying := make(chan packet, 64)
	go func() {
		defer close(flying)
		for {
			data := make([]byte, 4<<10)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			l.bytes.Add(int64(n))
			sent := l.book(n)
			flying <- packet{data[:n], sent.Add(linkDelay)}
			time.Sleep(time.Until(sent))
		}
	}()
	for p := range flying {
		time.Sleep(time.Until(p.arrives))
		_, _ = to.Write(p.data) // the opposite lane ends a connection that is broken
	}
	_ = to.Close()
}

// A slowLink is a TCP proxy on loopback, in front of one address.
type slowLink struct {
	address  string
	up, down lane
}

func newSlowLink(t *testing.T, target string) *slowLink {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { Check(listener.Close()) })
	l := &slowLink{address: listener.Addr().String()}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go l.up.carry(far, near)
			go l.down.carry(near, far)
		}
	}()
	return l
}

// serveBlocks starts a daemon whose chain ends in blocks of about 75 kB, and returns their payloads' bytes.
func serveBlocks(t *testing.T, blocks int) (server *daemon, payloads int) {
	miner := New(t, config.Regtest()).Full()
	miner.Mine(100 + blocks)
	for range blocks {
		tx := wire.NewMsgTx(2)
		for range 2400 {
			tx.AddTxOut(wire.NewTxOut(1000, chaintest.Keys[0].Script))
		}
		Must(miner.Wallet.Pay(t.Context(), wallet.Request{Tx: tx}, wallet.Note{}))
		payloads += miner.Mine(1).PayloadSize
	}
	miner.Close()
	return spawnIn(t, miner.Settings.DataDir, "full"), payloads
}

// Each joiner has a link of its own. The light node's leads to a SOCKS5 proxy, so that its anonymous
// requests cross it too.
func TestDaemonsJoinOverSlowLinks(t *testing.T) {
	t.Parallel()
	const (
		blocks, samples         = 12, 35
		header, emptyHeader     = 8600, 400
		sampleSize, connections = 256 + 3*448, samples * 1200
	)
	server, payloads := serveBlocks(t, blocks)
	tip := Must(server.Info(t.Context()))
	headers := blocks*header + (int(tip.Height)-blocks)*emptyHeader
	type joiner struct {
		*daemon
		link  *slowLink
		needs int
		took  time.Duration
	}
	address, proxy := strings.Split(server.Address, "/"), NewProxy(t)
	toServer, toProxy := newSlowLink(t, "127.0.0.1:"+address[4]), newSlowLink(t, proxy.Address)
	_, address[4], _ = strings.Cut(toServer.address, ":")
	start := time.Now()
	full := &joiner{daemon: spawn(t, "full", "--connect", strings.Join(address, "/")), link: toServer, needs: headers + payloads}
	light := &joiner{
		daemon: spawn(t, "light", "--connect", server.Address, "--proxy", toProxy.address), link: toProxy,
		needs: headers + blocks*samples*sampleSize + connections,
	}
	Eventually(t, "both nodes are synced", func() bool {
		time.Sleep(50 * time.Millisecond)
		for _, j := range []*joiner{full, light} {
			if info := Must(j.Info(t.Context())); info.Synced && info.Tip != tip.Tip {
				t.Fatalf("the %s node is synced at height %d of %d", j.role, info.Height, tip.Height)
			} else if info.Synced && j.took == 0 {
				j.took = time.Since(start)
			}
		}
		return full.took > 0 && light.took > 0
	})

	// The server counts first, and the links' counts only grow.
	served, carried := call[api.NetTotals](server, "getnettotals"), 0
	for _, j := range []*joiner{full, light} {
		moved := int(j.link.up.bytes.Load() + j.link.down.bytes.Load())
		t.Logf("%s: %v, %d kB for %d", j.role, j.took.Round(100*time.Millisecond), moved/1000, j.needs/1000)
		if carried += moved; moved < j.needs*9/10 || moved > j.needs*13/10 {
			t.Errorf("the %s node has moved %d bytes, and needs %d: %v", j.role, moved, j.needs, call[api.NetTotals](j.daemon, "getnettotals").ByPurpose)
		}
	}
	// A little may have left the server and not yet reached a link.
	if total := int(served.Sent + served.Received); total > carried*101/100 {
		t.Errorf("the server has moved %d bytes, and the links only %d", total, carried)
	}
	if a := Must(light.Availability(t.Context(), tip.Tip)); a.Count != samples || len(proxy.Users()) <= samples {
		t.Errorf("the light node has made %d connections by its link, and says %+v", len(proxy.Users()), a.Samples)
	}
}
