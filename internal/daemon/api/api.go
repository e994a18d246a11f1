// Package api is a node's RPC methods.
package api

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/block/symbolmap"
	"github.com/spar-node/spar/internal/daemon/fees"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/daemon/zmq"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/internal/history/fetched"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
	"github.com/spar-node/spar/producer"
)

// A Role is what both kinds of node can say of themselves.
type Role interface {
	Status(e *chain.Entry) chain.Status
	Synced() bool
	Picture(e *chain.Entry) []symbolmap.Layer
}

// An API holds the parts of a node. Those that its role lacks are nil.
type API struct {
	Settings config.Settings
	Index    *chain.Index
	Host     *p2p.Host
	Sync     *netsync.Syncer
	Route    *p2p.Route
	Progress *progress.Meter
	Role     Role
	Stop     func()
	Started  time.Time

	Notifications []zmq.Binding

	// Source is the chain as wallets are shown it, and Tracker has the histories of their scripts.
	Source  history.Source
	Tracker *history.Tracker

	Wallets *wallet.Wallets

	DashboardLink   string
	ElectrumAddress string

	Light   *light.Node
	Fetched *fetched.Source

	Full         *fullnode.Node
	MiningScript []byte // what --mine and getblocktemplate pay
	Producer     *producer.Producer
	Wallet       *wallet.Wallet // the default one
	Adversary    *misbehave.Adversary

	bitcoin       *chaincfg.Params
	scanning      atomic.Pointer[scan]
	estimator     *fees.Estimator
	estimatorOnce sync.Once
}

// Methods returns the node's methods.
func (a *API) Methods() *rpc.Methods {
	a.bitcoin = a.Index.Bitcoin()
	m := rpc.NewMethods()
	offer := func(offered bool, otherwise string, groups ...func(*rpc.Methods)) {
		for _, add := range groups {
			if offered {
				add(m)
			} else {
				m.Refuse(otherwise, add)
			}
		}
	}
	offer(true, "", a.addNode, a.addControl, a.addHeaders, a.addBlocks, a.addTransactions, a.addFees, a.addWallet, a.addChainStats, a.addPeers, a.addNotifications, a.addSending, a.addUtilities)
	offer(a.Light != nil, "is for light nodes; on a full node use getrawtransaction", a.addLight)
	offer(a.Full != nil, "needs a full node, and this is a light node", a.addMempool, a.addCoinSet, a.addMining)
	offer(a.Adversary != nil, "needs a regtest full node started with --allow-misbehavior", a.addDrills)
	return m
}
