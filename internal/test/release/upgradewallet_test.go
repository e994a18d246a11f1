//go:build gate

package release

import (
	"reflect"
	"slices"

	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A usedWallet is a light node's wallet with something of each kind that it stores.
type usedWallet struct {
	issued  []string // addresses, of which the last is unpaid
	watched string
	unsent  string // a payment that no peer has seen
	before  walletContents
}

// walletContents has the values that an upgrade must keep.
type walletContents struct {
	Balances struct {
		Mine, WatchOnly struct{ Trusted float64 }
	}
	Coins []struct {
		Txid, Address, Label string
		Vout, Confirmations  int
		Amount               float64
		Spendable            bool
	}
	History []struct {
		Txid, Address, Category, Label, Comment, BlockHash string
		Amount, Fee                                        float64
	}
	Labels []string
}

func contentsOf(w *daemon) (c walletContents) {
	w.t.Helper()
	callInto(w, &c.Balances, "getbalances")
	callInto(w, &c.Coins, "listunspent")
	callInto(w, &c.History, "listtransactions", "*", 100, 0, true)
	callInto(w, &c.Labels, "listlabels")
	return c
}

func callInto[R any](d *daemon, result *R, method string, params ...any) {
	d.t.Helper()
	*result = call[R](d, method, params...)
}

// useLightWallet ends with the light node cut off from its peer.
func (m *mixed) useLightWallet(light, peer *daemon) *usedWallet {
	call[struct{}](light, "createwallet", walletName, nil, nil, nil, nil, nil, true)
	w := light.wallet(walletName)
	u := &usedWallet{watched: call[string](m.producer, "getnewaddress")}
	for _, kind := range []string{"bech32m", "bech32", "bech32"} {
		u.issued = append(u.issued, call[string](w, "getnewaddress", "paid by "+kind, kind))
	}
	call[struct{}](w, "importaddress", u.watched, "watched", false)
	call[string](m.producer, "sendmany", "", map[string]int{u.issued[0]: 3, u.issued[1]: 4, u.watched: 5})
	block := m.producer.mine(1)
	awaitTip(block, m.honest()...)
	w.awaitScan(block)

	light.leave(peer)
	u.unsent = call[string](w, "sendtoaddress", call[string](m.producer, "getnewaddress"), 1, "a comment")
	if u.before = contentsOf(w); len(u.before.Coins) != 2 || len(u.before.History) != 4 {
		m.t.Fatalf("before the upgrade the light node's wallet has %+v, want two coins and four payments", u.before)
	}
	return u
}

// requireWhole is for the upgraded node while it has no peer.
func (u *usedWallet) requireWhole(light *daemon) {
	w := light.wallet(walletName)
	if after := contentsOf(w); !reflect.DeepEqual(after, u.before) {
		w.t.Errorf("after the upgrade the light node's wallet has\n%+v\nand it had\n%+v", after, u.before)
	}
}

// requireWorking is for the upgraded node once it has a peer. The last payment needs the key of
// each coin, and so the seed.
func (u *usedWallet) requireWorking(light, full *daemon) {
	w := light.wallet(walletName)
	w.awaitScan(call[string](full, "getbestblockhash"))
	if address := call[string](w, "getnewaddress"); slices.Contains(u.issued, address) {
		w.t.Errorf("after the upgrade the light node's wallet issues %s again", address)
	}
	Eventually(w.t, "the upgraded wallet has sent its payment", func() bool {
		// The payment may be in a block by now.
		_, err := rpc.Call[string](w.t.Context(), full.Client, "getrawtransaction", u.unsent)
		return err == nil
	})
	w.awaitScan(full.mine(1))
	const subtractFee = true
	full.awaitMempool(call[string](w, "sendtoaddress", u.watched, call[float64](w, "getbalance"), nil, nil, subtractFee))
}
