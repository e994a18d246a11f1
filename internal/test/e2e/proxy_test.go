package e2e

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func distinct(values []string) int { return len(slices.Compact(slices.Sorted(slices.Values(values)))) }

func TestNothingGoesAroundTheProxy(t *testing.T) {
	inTurn(t)
	net, proxy := New(t, config.Regtest()), NewProxy(t)
	full := net.Full()
	var mu sync.Mutex
	var keys, sources []string
	full.Host.Handle(p2p.Samples, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		mu.Lock()
		defer mu.Unlock()
		keys, sources = append(keys, string(from)), append(sources, p2p.AddrPort(p2p.Caller(ctx).RemoteMultiaddr()).Addr().String())
		r := Must(samplemsg.ParseRequests(request))[0]
		return samplemsg.EncodeReply([]cmt.Sample{full.Full.Source.Sample(ctx, full.Index.Lookup(r.Block), r.Query)}), nil
	})
	full.Mine(101)
	light := net.Light(To(full), Through(proxy), AlwaysSampling)
	net.AwaitTip(full.MinePaying(1), light)
	if len(light.Host.Addresses()) > 0 || !strings.HasPrefix(light.Privacy(), "proxy") || len(light.Warnings()) > 0 {
		t.Errorf("it listens on %v, and says %q", light.Host.Addresses(), light.Privacy())
	}

	// The peer connection outlives the proxy's listener, so the header still comes.
	proxy.Down()
	block := full.MinePaying(1)
	net.Await(block, "pending", light)
	if cause := Must(light.Availability(light.Index.Lookup(block.Hash))).Cause; !strings.Contains(cause, "proxy at "+proxy.Address+" is down") {
		t.Errorf("the cause is %q", cause)
	}
	proxy.Up()
	net.AwaitTip(block, light)

	mu.Lock()
	defer mu.Unlock()
	sources = append(sources, p2p.AddrPort(full.Host.Peers()[0].Address).Addr().String())
	if distinct(sources) != 1 || sources[0] != "127.0.0.99" || len(full.Host.Peers()) != 1 {
		t.Errorf("the server saw %v", sources)
	}
	if users := proxy.Users(); len(keys) < 70 || distinct(keys) != len(keys) || len(users) <= 70 || distinct(users) != len(users) {
		t.Errorf("%d keys of %d, and %d users of %d, are distinct", distinct(keys), len(keys), distinct(users), len(users))
	}
	if before := light.Host.ID(); light.Restart().Host.ID() == before {
		t.Error("its key outlasts a restart")
	}
}

// Only the proxy knows the name, and the server claims no address, so every sample goes by it.
func TestANameIsLeftToTheProxy(t *testing.T) {
	inTurn(t)
	network := QuickRegtest(t)
	network.Regtest = false
	net, proxy := New(t, network), NewProxy(t)
	full := net.Full()
	full.Mine(2)
	byName := strings.Replace(full.Address(), "/ip4/127.0.0.1/", "/dns4/seed.onion/", 1)
	named := net.Light(Through(proxy), AlwaysSampling, func(s *config.Settings) { s.Connect = []string{byName} })
	bootstrapped := net.Light(Through(proxy), AlwaysSampling, func(s *config.Settings) {
		s.Network = new(*network)
		s.Network.Bootstrap = []peer.AddrInfo{Must(s.ParsePeer(byName))}
	})
	net.AwaitTip(full.MinePaying(1), named, bootstrapped)
	if names := proxy.Names(); len(names) < 72 || distinct(names) != 1 || names[0] != "seed.onion" || named.PeerInfo()[0].Address != byName {
		t.Errorf("the proxy was asked for %v, and the peer is %+v", names, named.PeerInfo())
	}
}

func TestFlagsThatWouldLeakAreRefused(t *testing.T) {
	inTurn(t)
	const id = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	for line, cause := range map[string]string{
		"--proxy 127.0.0.1:1 --listen /ip4/127.0.0.1/tcp/0":     "listener",
		"--proxy 127.0.0.1:1 --connect /dnsaddr/localhost" + id: "look-up",
		"--proxy tor.invalid:9050":                              "IP:PORT",
	} {
		if _, stderr := run(t, 2, "spard", append([]string{"light", "--datadir", t.TempDir()}, strings.Fields(line)...)...); !strings.Contains(stderr, cause) {
			t.Errorf("%s: %s", line, stderr)
		}
	}
}

func TestSamplingThroughTor(t *testing.T) {
	inTurn(t)
	Tool(t, "tor")
	full := spawn(t, "full")
	port := strings.Split(full.Address, "/")[4]
	running, stop := context.WithCancel(t.Context())
	script := exec.CommandContext(running, filepath.Join(Root(), "scripts", "tor-network.sh"), filepath.Join(t.TempDir(), OddName), port)
	script.Stderr = os.Stderr
	stdin, stdout := Must(script.StdinPipe()), Must(script.StdoutPipe())
	script.Cancel, script.WaitDelay = stdin.Close, time.Minute
	Check(script.Start())
	stopTor := sync.OnceFunc(func() {
		stop()
		if _ = script.Wait(); !script.ProcessState.Success() {
			t.Errorf("the Tor network ended with %v", script.ProcessState)
		}
	})
	t.Cleanup(stopTor)
	ready, _ := bufio.NewReader(stdout).ReadString('\n')
	proxy, ok := strings.CutPrefix(strings.TrimSpace(ready), "ready ")
	if !ok {
		t.Fatalf("the script said %q", ready)
	}

	light := spawn(t, "light", "--proxy", proxy, "--connect", full.Address, "--download-below", "0")
	full.mine(101)
	for range 2 {
		full.ctl("sendtoaddress", full.ctl("getnewaddress"), "1")
		block := full.mine(1)
		awaitTip(t, block, light)
		if a := Must(light.Availability(t.Context(), block)); a.Count != 35 {
			t.Errorf("%+v", a.Samples)
		}
	}
	if warnings := Must(light.Info(t.Context())).Warnings; len(warnings) > 0 {
		t.Errorf("Tor is taken for a lesser proxy: %q", warnings)
	}
	stopTor()
	Eventually(t, "the node says that Tor is down", func() bool {
		return strings.Contains(strings.Join(Must(light.Info(t.Context())).Warnings, "\n"), "is down")
	})
	if len(call[[]struct{}](full, "getpeerinfo")) > 0 {
		t.Error("the light node is connected without Tor")
	}
}
