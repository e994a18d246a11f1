package p2p_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func TestWhatAProxyDoesIsReported(t *testing.T) {
	proxy, target := nettest.NewProxy(t), Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { Check(target.Close()) }()
	core, logs := observer.New(zap.WarnLevel)
	route := &p2p.Route{Proxy: proxy.Address, Log: zap.New(core)}
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	Check(err)
	host := Must(p2p.New(p2p.Config{Network: config.Regtest(), Key: key, Route: route, Limits: p2p.LightLimits, Log: zap.NewNop()}))
	defer func() { Check(host.Close()) }()
	for _, c := range []struct {
		quirk           nettest.Quirk
		carries, failed bool
		says            string
	}{
		{nettest.NoQuirk, true, false, ""},
		{nettest.SpeaksHTTP, false, true, "does not answer as a SOCKS5 proxy"},
		{nettest.RefusesCredentials, false, true, "refuses this node's credentials"},
		{nettest.RefusesTargets, false, false, "refuses the connection: connection not allowed by ruleset"},
		{nettest.TakesNoCredentials, true, false, "takes no credentials, so it does not isolate"},
		{nettest.NoQuirk, true, false, ""},
	} {
		proxy.Behave(c.quirk)
		for range 5 {
			conn, err := route.DialContext(t.Context(), "tcp", target.Addr().String())
			if (err == nil) != c.carries || err != nil && !strings.Contains(err.Error(), c.says) {
				t.Fatalf("quirk %d gives %v", c.quirk, err)
			} else if err == nil {
				Check(conn.Close())
			}
		}
		told, logged := host.Warnings(), logs.TakeAll()
		if err := route.Failure(); err != nil {
			told = append(told, err.Error())
		}
		if want := min(1, len(c.says)); len(told) != want || len(logged) != want || (route.Failure() != nil) != c.failed {
			t.Errorf("quirk %d: it tells %q, and logs %v", c.quirk, told, logged)
		} else if want > 0 && (!strings.Contains(told[0], c.says) || !strings.Contains(fmt.Sprint(logged[0].Message, logged[0].ContextMap()), c.says)) {
			t.Errorf("quirk %d: it tells %q, and logs %v", c.quirk, told, logged)
		}
	}
}
