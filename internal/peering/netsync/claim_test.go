package netsync

import (
	"bytes"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func FuzzClaimsAndStatus(f *testing.F) {
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(make([]byte, 32)))
	Check(err)
	signed := Must(signClaim("net", key, 7, []chainhash.Hash{{1}}, []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}))
	if _, err := parseClaim("other", signed); err == nil || Must(parseClaim("net", signed)).sequence != 7 {
		f.Fatal("a claim must hold on its own network, and no other")
	}
	notice := chain.Notice{Reason: chain.Fraud, Size: 9}
	f.Add(signed)
	f.Add(notice.Append(nil))
	f.Add((&status{full: true, tips: []chainhash.Hash{{}}, claims: [][]byte{signed}, notices: []chain.Notice{notice}}).bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		// A key of low order signs anything, but only for itself.
		if _, err := parseClaim("net", data); err == nil && bytes.HasPrefix(data, signed[:33]) && !bytes.Equal(data, signed) {
			t.Error("a changed claim verifies")
		}
		if st, err := parseStatus(data); err == nil && !bytes.Equal(st.bytes(), data) {
			t.Error("one status has two encodings")
		}
		if n, err := parseNotice(data); err == nil && !bytes.Equal(n.Append(nil), data) {
			t.Error("one notice has two encodings")
		}
	})
}

func TestAFloodOfClaimsCannotDisplaceAPinnedOne(t *testing.T) {
	for _, pinned := range []peer.ID{"honest", "nobody"} { // the second is the control
		book := newClaimBook(func(id peer.ID) bool { return id == pinned })
		book.add(&claim{server: p2p.Server{ID: "honest"}})
		for i := range 30 * maxClaims {
			book.add(&claim{server: p2p.Server{ID: peer.ID(strconv.Itoa(i))}})
		}
		if kept := book.of("honest") != nil; kept != (pinned == "honest") || len(book.all()) != maxClaims {
			t.Errorf("pinning %s: kept is %v, among %d", string(pinned), kept, len(book.all()))
		}
	}
}

func FuzzPush(f *testing.F) {
	f.Add((&push{full: true, tips: []chainhash.Hash{{1}}, proofs: 3, missing: []chainhash.Hash{{2}}, claims: [][]byte{{4}}}).bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := parsePush(data); err == nil && !bytes.Equal(m.bytes(), data) {
			t.Error("one push has two encodings")
		}
	})
}

func TestAClaimNamesTheAddressesThatReachFurthest(t *testing.T) {
	lan := &config.Network{PrivateAddresses: true}
	for listening, want := range map[string]string{
		"127.0.0.1":             "[127.0.0.1:1]",
		"127.0.0.1 192.168.1.2": "[192.168.1.2:1]",
		"127.0.0.1 172.17.0.1 172.18.0.1 172.19.0.1 172.20.0.1 203.0.113.7 203.0.113.7": "[203.0.113.7:1 172.17.0.1:1 172.18.0.1:1 172.19.0.1:1]",
	} {
		var addrs []multiaddr.Multiaddr
		for ip := range strings.FieldsSeq(listening) {
			addrs = append(addrs, multiaddr.StringCast("/ip4/"+ip+"/tcp/1"))
		}
		if got := fmt.Sprint(claimable(lan, addrs)); got != want {
			t.Errorf("listening on %s, it claims %s", listening, got)
		}
	}
}
