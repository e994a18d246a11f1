package p2p

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/gologshim"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
)

const (
	gossipQueue = 1024

	// Messages of one topic that are being checked. A check may wait for its sender, so they
	// are shared fairly, by size.
	maxValidations        = 256
	maxValidationsPerPeer = 32
	validationBytes       = 16 << 20
)

// ErrStale is what a Validator returns for a valid message that is not worth relaying.
var ErrStale = errors.New("nothing new")

// A Validator takes in a gossiped message. The message is relayed only if it
// returns nil; any other outcome goes to Judge.
//
// GossipSub delivers each message once, even if it came too early to be checked,
// and drops messages under load. So everything gossiped can also be pulled.
type Validator func(ctx context.Context, from peer.ID, data []byte) error

func (h *Host) newGossip() (*pubsub.PubSub, error) {
	// A peer left out of the mesh hears of a block a second or two after the others, and then
	// samples it apart from them. So a node takes every peer that asks into its mesh.
	params := pubsub.DefaultGossipSubParams()
	params.Dhi = max(params.Dhi, 2*h.cfg.Limits.Peers)
	return pubsub.NewGossipSub(h.ctx, gossipHost{h.libp2p, h}, pubsub.WithGossipSubParams(params),
		pubsub.WithLogger(gologshim.Logger("pubsub")), // its own logger cannot be redirected with libp2p's
		// Messages name no author, and are the same whoever sends them.
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string {
			sum := sha256.Sum256(append(codec.AppendBytes(nil, []byte(m.GetTopic())), m.Data...))
			return string(sum[:])
		}),
		pubsub.WithFloodPublish(true), pubsub.WithMaxMessageSize(TxTopic.MaxSize+1<<10),
		pubsub.WithPeerOutboundQueueSize(gossipQueue), pubsub.WithValidateQueueSize(maxValidations),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(h.topicNames()...)),
	)
}

// A gossipHost is the host as GossipSub sees it. A peer to which it opens no stream learns of
// no subscription, and so sends nothing.
type gossipHost struct {
	host.Host
	owner *Host
}

func (g gossipHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if g.owner.cfg.Quiet && g.owner.Speaks(id, Push) {
		return nil, errors.New("the peer pushes its news")
	}
	return g.Host.NewStream(ctx, id, protocols...)
}

func (h *Host) topicName(t Topic) string { return h.prefix + t.Name + "/1" }

func (h *Host) topicNames() (names []string) {
	for _, t := range []Topic{HeaderTopic, ClaimTopic, ProofTopic, SampleTopic, TxTopic} {
		names = append(names, h.topicName(t))
	}
	return names
}

// Join takes part in a topic. Call it before Start.
func (h *Host) Join(t Topic, validate Validator) error {
	var checking quota[peer.ID]
	room := &fair.Pool{Limit: validationBytes}
	check := func(_ context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
		if from == h.ID() {
			return pubsub.ValidationAccept
		}
		if !h.enter() {
			return pubsub.ValidationIgnore
		}
		defer h.tasks.Done()
		h.cfg.Route.Meter.named[purposeOf[t.Name]].Add(int64(len(m.Data)))
		if !checking.take(from, maxValidationsPerPeer) {
			return pubsub.ValidationIgnore
		}
		defer checking.give(from)
		ctx, release := room.Hold(h.forPeer(h.ctx, from))
		defer release()
		var err error
		if len(m.Data) > t.MaxSize {
			err = fmt.Errorf("%w %s: above %d bytes", codec.ErrMalformed, t.Name, t.MaxSize)
		} else if err = fair.Charge(ctx, max(len(m.Data), validationBytes/maxValidations)); err == nil {
			err = validate(ctx, from, m.Data)
		}
		if err == nil {
			return pubsub.ValidationAccept
		}
		if h.Judge(from, err) {
			return pubsub.ValidationReject
		}
		return pubsub.ValidationIgnore
	}
	// GossipSub's own bound drops the newcomer, so it is set above ours.
	err := h.pubsub.RegisterTopicValidator(h.topicName(t), check, pubsub.WithValidatorConcurrency(4*maxValidations))
	if err != nil {
		return err
	}
	if h.topics[t], err = h.pubsub.Join(h.topicName(t)); err != nil {
		return err
	}
	_, err = h.topics[t].Relay()
	return err
}

// Publish gossips a message of a joined topic.
func (h *Host) Publish(t Topic, data []byte) {
	if err := h.topics[t].Publish(h.ctx, data); err != nil && h.ctx.Err() == nil {
		h.cfg.Log.Debug("gossip dropped", zap.String("topic", t.Name), zap.Error(err))
	}
}
