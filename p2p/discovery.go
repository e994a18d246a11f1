package p2p

import (
	"context"
	"slices"
	"strings"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	firstSearch = 500 * time.Millisecond
	lastSearch  = 30 * time.Minute

	// One search starts no more trials than this, nor any after that time, whatever peers name.
	maxTrials  = 2 * maxSlots
	searchTime = 10 * time.Second

	// What one address group may have of a bucket of the DHT's table, and of all of it.
	groupPerBucket = 2
	groupPerTable  = 3
)

// A Discovery finds peers through a Kademlia DHT of the network's full nodes. The host asks
// the peers that it has dialled for others, and dials up to eight, one for each address group.
type Discovery struct {
	// Serve makes the node a DHT server, which others can find. Full nodes are.
	Serve bool

	// Anchors are the discovered peers that the last run had dialled, which get their slots
	// back. KeepAnchors stores them.
	Anchors     []peer.AddrInfo
	KeepAnchors func([]peer.AddrInfo) error

	// Remembered are the peers of earlier runs, and Remember stores them.
	Remembered []peer.AddrInfo
	Remember   func([]peer.AddrInfo) error
}

// servesDiscovery reports whether a peer says that it is a DHT server, and so a full node.
func (h *Host) servesDiscovery(id peer.ID) bool {
	return h.serves(id, protocol.ID(h.prefix+"kad/1.0.0"))
}

// openTable starts the DHT, which lasts until the host closes.
func (h *Host) openTable(d *Discovery) (*pb.ProtocolMessenger, error) {
	options := []dht.Option{
		dht.ProtocolPrefix(protocol.ID(strings.TrimSuffix(h.prefix, "/"))),
		dht.DisableProviders(), dht.DisableValues(), dht.AddressFilter(h.allowed),
	}
	if d.Serve {
		options = append(options, dht.Mode(dht.ModeServer))
	} else {
		options = append(options, dht.Mode(dht.ModeClient), dht.DisableAutoRefresh()) // nobody reads its table
	}
	// Or one operator's keys could be all that an honest node has to tell of.
	if d.Serve && !h.cfg.Network.PrivateAddresses {
		options = append(options, dht.RoutingTablePeerDiversityFilter(dht.NewRTPeerDiversityFilter(h.libp2p, groupPerBucket, groupPerTable)))
	}
	table, err := dht.New(h.libp2p, options...)
	if err != nil {
		return nil, err
	}
	h.tasks.Go(func() {
		<-h.ctx.Done()
		_ = table.Close()
	})
	return pb.NewProtocolMessenger(table.MessageSender())
}

func (h *Host) startDiscovery(d *Discovery, messenger *pb.ProtocolMessenger) {
	r := &roster{remembered: h.candidates(d.Remembered)}
	h.restoreAnchors(d.Anchors)
	h.tasks.Go(func() { h.keepAnchors(d, r) })
	h.tasks.Go(func() {
		for pause := firstSearch; h.ctx.Err() == nil; pause = min(2*pause, lastSearch) {
			before := h.DialledPeers()
			if free, _ := h.openSlots(); free > 0 {
				h.search(append(h.ask(messenger), r.list(), h.bootstrap()))
			}
			h.endFirstSearch()
			for waited := firstSearch; notify.Wait(h.ctx, nil, firstSearch) && waited < pause; waited += firstSearch {
				if !slices.Equal(before, h.DialledPeers()) {
					pause = firstSearch // there is a slot to fill, or a new peer to ask
				} else if !slices.ContainsFunc(before, func(p DialledPeer) bool { return h.IsPeer(p.ID) }) {
					pause = min(pause, lastRedial)
				}
			}
		}
	})
}

func (h *Host) endFirstSearch() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.searched {
		h.searched = true
		h.PeersChanged.Fire()
	}
}

// openSlots counts the slots that are free, and those that a failed trial would free.
func (h *Host) openSlots() (free, onTrial int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	anchors, _ := h.anchors()
	return h.freeSlots(), len(h.slots) - len(anchors)
}

// search tries candidates for the free slots.
func (h *Host) search(sources [][]candidate) {
	ctx, cancel := context.WithTimeout(h.ctx, searchTime)
	defer cancel()
	for i, source := range sources {
		sources[i] = slices.DeleteFunc(source, h.unfit)
	}
	var tried []candidate
	for _, c := range draw(sources) {
		if len(tried) == maxTrials || !h.awaitSlot(ctx) {
			return
		}
		if slices.ContainsFunc(tried, func(old candidate) bool { return old.compare(c) == 0 }) || h.unfit(c) {
			continue
		}
		if others := c.siblings(sources); h.widen(c.id, append(others, c.addr)) || h.reserve(c, false, others...) {
			tried = append(tried, c)
		}
	}
}

// unfit holds for a peer that is connected already, which libp2p would not dial again.
func (h *Host) unfit(c candidate) bool {
	if c.id == h.ID() || h.Banned(c.id) || h.libp2p.Network().Connectedness(c.id) == network.Connected {
		return true
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.slots[c.id]
	return h.dialers[c.id] != nil || slices.Contains(h.removed, c.id) || s != nil && multiaddr.Contains(h.reach(s), c.addr) || h.groupTaken(c)
}

// awaitSlot reports whether a slot is free, or becomes so when a trial fails.
func (h *Host) awaitSlot(ctx context.Context) bool {
	for {
		changed := h.PeersChanged.Next()
		if free, onTrial := h.openSlots(); free > 0 || onTrial == 0 || !notify.Wait(ctx, changed, searchTime) {
			return free > 0
		}
	}
}
