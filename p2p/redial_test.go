package p2p_test

import (
	"testing"
	"time"

	"github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// After a hundred failed dials to public IPv6 addresses, libp2p would let only one in a hundred
// through. It counts neither loopback nor IPv4, so these addresses pass for public and exist only in memory.
func TestANamedPeerThatWasLongDownIsRedialledAtTheUsualPace(t *testing.T) {
	for family, ip := range map[string]string{"IPv4": "241.1.0.1", "IPv6": "3fff:1::1"} {
		t.Run(family, func(t *testing.T) {
			inWorld(t, func(w *world) {
				const pace = 8 * time.Second
				server := w.at(ip)
				host := w.apart().start(p2p.Discovery{}, server)
				// The outages differ, so that no rare dial can come just in time after both.
				for _, outage := range []time.Duration{150 * pace, 230 * pace} {
					time.Sleep(outage)
					server.serve()
					if !nettest.Within(pace+time.Second, func() bool { return host.IsPeer(server.id()) }) {
						w.T.Fatalf("it is not redialled after an outage of %v", outage)
					}
					server.stop()
				}
			})
		})
	}
}
