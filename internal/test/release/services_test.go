//go:build gate

package release

import (
	"bytes"
	"encoding/json"
	"testing"
)

// playServices covers the fields that flags add, and a light wallet's scan that is stuck for want
// of a peer. Without peers, nobody dials the external address.
func playServices(t *testing.T, b build, p *probe) {
	full := b.start(t, "full", "--electrum", "127.0.0.1:0", "--zmqpubhashblock", "tcp://127.0.0.1:0", "--externaladdr", "127.0.0.1:18444")
	light := b.start(t, "light", "--electrum", "127.0.0.1:0")
	for _, d := range []*daemon{full, light} {
		for _, method := range []string{"getnodeinfo", "getnetworkinfo", "getzmqnotifications"} {
			p.result(d, "with services", method)
		}
	}
	awaitResult(p, light, "stuck", func(info struct{ Scanning json.RawMessage }) bool {
		return bytes.Contains(info.Scanning, []byte(`"error"`))
	}, "getwalletinfo")
	kill(full, light)
}
