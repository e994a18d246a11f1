package p2p

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"go.uber.org/zap"
)

// keptCauses is how many causes of one outage are remembered, so as not to be logged again.
const keptCauses = 8

const noPeerToDial = "this node has no peer to dial: name a full node with --connect or addnode, or under bootstrap in a network file"

var (
	errNoNode  = errors.New("it answers, but hangs up or is no node of this network")
	errNotFull = errors.New("it answers, but is no full node, or shares its address group with a dialled peer")
)

// report takes the outcome of a dial. For a peer that the operator gave, it logs each cause of
// failure once in each outage. It needs the lock.
func (h *Host) report(id peer.ID, err error) {
	given := h.given(id)
	if err == nil || len(given) == 0 {
		delete(h.troubles, id)
		return
	}
	cause, causes := h.explain(given, err), h.troubles[id]
	if i := slices.Index(causes, cause); i >= 0 {
		causes = slices.Delete(causes, i, i+1)
	} else {
		h.cfg.Log.Warn("cannot reach a "+h.kind(id)+"; retrying", zap.Stringer("peer", id), zap.String("error", cause))
	}
	h.troubles[id] = append(causes[max(0, len(causes)+1-keptCauses):], cause)
}

// kind needs the lock.
func (h *Host) kind(id peer.ID) string {
	if h.dialers[id] == nil {
		return "bootstrap peer"
	}
	return "peer"
}

// warnIfAlone names the settings with which a host will meet nobody.
func (h *Host) warnIfAlone() {
	if expected, _ := h.Dialing(); h.cfg.NeedsPeer && !expected {
		h.cfg.Log.Warn(noPeerToDial)
	}
	if d := h.cfg.Discovery; d != nil && d.Serve && len(h.allowed(h.ListenAddrs())) == 0 {
		h.cfg.Log.Warn("this node has no public address, so only nodes that name it, with --connect or under bootstrap, can reach it; " +
			"give --externaladdr behind NAT, or set private-addresses in the file of a network on one machine or LAN")
	}
}

// Warnings lists what keeps the host from its peers, short of the route's Failure.
func (h *Host) Warnings() (warnings []string) {
	warnings = h.cfg.Route.warnings()
	expected, _ := h.Dialing()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cfg.NeedsPeer && !expected && len(h.peers) == 0 {
		warnings = append(warnings, noPeerToDial)
	}
	_, present := h.anchors()
	for _, id := range slices.Sorted(maps.Keys(h.troubles)) {
		// A bootstrap peer has done its work once the host has another.
		if causes := h.troubles[id]; h.peers[id] == nil && (h.dialers[id] != nil || !present) {
			warnings = append(warnings, fmt.Sprintf("cannot reach the %s %v: %s", h.kind(id), id, causes[len(causes)-1]))
		}
	}
	return warnings
}

// explain says on one line why a dial failed, in words that stay the same while the cause does.
func (h *Host) explain(given []multiaddr.Multiaddr, err error) string {
	var causes []string
	if failed, ok := errors.AsType[*swarm.DialError](err); ok {
		for _, at := range failed.DialErrors {
			if !errors.Is(at.Cause, swarm.ErrGaterDisallowedConnection) { // one that only the peer has named
				causes = append(causes, fmt.Sprintf("%v: %s", at.Address, cause(at.Cause)))
			}
		}
	}
	if len(causes) > 0 {
		slices.Sort(causes)
		return strings.Join(causes, "; ")
	}
	// libp2p keeps a resolver's errors to itself.
	switch unresolved := errors.Is(err, swarm.ErrNoGoodAddresses); {
	case unresolved && manet.IsThinWaist(given[0]):
		return fmt.Sprintf("%v: no node can be dialled at such an address", given[0])
	case unresolved && h.cfg.Route.Proxy != "":
		return fmt.Sprintf("%v: %v", given[0], errLookup)
	case unresolved:
		return fmt.Sprintf("%v: the name has no address, or cannot be looked up", given[0])
	case errors.Is(err, swarm.ErrGaterDisallowedConnection):
		return fmt.Sprintf("%v: it is banned for now", given[0])
	}
	return fmt.Sprintf("%v: %s", given[0], cause(err))
}

func cause(err error) string {
	if other, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok {
		return fmt.Sprintf("the node there has another identity, %v", other.Actual)
	}
	if failure, ok := errors.AsType[proxyError](err); ok {
		return failure.Error()
	}
	if slow, ok := errors.AsType[net.Error](err); ok && slow.Timeout() {
		return "no answer in time"
	}
	return fmt.Sprintf("%.200s", innermost(err))
}

// innermost leaves out the wrappings, which name the ports of one attempt.
func innermost(err error) error {
	for inner := err; inner != nil; inner = errors.Unwrap(inner) {
		err = inner
	}
	return err
}
