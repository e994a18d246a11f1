package electrum

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"

	"github.com/spar-node/spar/config"
)

var methods = map[string]method{
	"server.version":          {answer: answer((*session).version)},
	"server.features":         {answer: answer((*session).features)},
	"server.banner":           {answer: answer((*session).banner)},
	"server.ping":             {answer: constant(`null`)},
	"server.donation_address": {answer: constant(`""`)},
	"server.peers.subscribe":  {answer: constant(`[]`)},
	"server.add_peer":         {answer: constant(`false`)},

	"blockchain.headers.subscribe": {answer: answer((*session).subscribeHeaders), byChain: true},
	"blockchain.block.header":      {answer: (*session).header, byChain: true},
	"blockchain.block.headers":     {answer: answer((*session).headers), byChain: true},

	"blockchain.relayfee":       {answer: constant(string(encode(mempool.DefaultMinRelayTxFee.ToBTC())))},
	"blockchain.estimatefee":    {answer: answer((*session).estimateFee), byChain: true},
	"mempool.get_fee_histogram": {answer: answer((*session).feeHistogram), byChain: true},

	"blockchain.scripthash.subscribe":   {answer: answer((*session).subscribe), byScript: true},
	"blockchain.scripthash.unsubscribe": {answer: answer((*session).unsubscribe)},
	"blockchain.scripthash.get_history": {answer: answer((*session).history), byScript: true},
	"blockchain.scripthash.get_mempool": {answer: answer((*session).mempool), byScript: true},
	"blockchain.scripthash.get_balance": {answer: answer((*session).balance), byScript: true},
	"blockchain.scripthash.listunspent": {answer: answer((*session).unspent), byScript: true},

	"blockchain.transaction.broadcast":   {answer: answer((*session).broadcast), slow: true},
	"blockchain.transaction.get":         {answer: answer((*session).transaction), byChain: true},
	"blockchain.transaction.get_merkle":  {answer: answer((*session).merkle), byChain: true},
	"blockchain.transaction.id_from_pos": {answer: (*session).idFromPosition, byChain: true},
}

func constant(result string) answerer {
	return func(*session, context.Context, *call) (json.RawMessage, error) { return json.RawMessage(result), nil }
}

func software() string { return "SPAR " + config.Version() }

func (s *session) version(_ context.Context, c *call) ([2]string, error) {
	span := [2]string{protocolVersion, protocolVersion}
	if raw := c.args.raw(1, "protocol_version"); raw != nil && json.Unmarshal(raw, &span) != nil {
		span[0] = optional[string](&c.args, 1, "protocol_version")
		span[1] = span[0]
	}
	if ours := minor(protocolVersion); span[0] != "" && (slices.Compare(minor(span[0]), ours) > 0 || slices.Compare(minor(span[1]), ours) < 0) {
		return span, fmt.Errorf("unsupported protocol version: this server speaks %s", protocolVersion)
	}
	return [2]string{software(), protocolVersion}, nil
}

// minor returns the first two numbers of a version. The third changes nothing that a wallet relies on.
func minor(version string) []int {
	parts, numbers := strings.Split(version+".", "."), make([]int, 2)
	for i := range numbers {
		numbers[i], _ = strconv.Atoi(parts[i])
	}
	return numbers
}

type features struct {
	Genesis  hash     `json:"genesis_hash"`
	Hosts    struct{} `json:"hosts"`
	Min      string   `json:"protocol_min"`
	Max      string   `json:"protocol_max"`
	Pruning  *int     `json:"pruning"`
	Software string   `json:"server_version"`
	Hash     string   `json:"hash_function"`
}

func (s *session) features(context.Context, *call) (features, error) {
	return features{Genesis: hash(s.Index.Tip().Ancestor(0).Hash), Min: protocolVersion, Max: protocolVersion, Software: software(), Hash: "sha256"}, nil
}

func (s *session) banner(context.Context, *call) (string, error) {
	banner := fmt.Sprintf("%s on %s.", software(), s.Index.Network().Name)
	if s.Source.View().Mempool.Unverified {
		banner += " This is a light node: an unconfirmed payment is a peer's word, and is not verified."
	}
	return banner, nil
}

func (s *session) estimateFee(ctx context.Context, c *call) (float64, error) {
	const furthest = 1008
	blocks := min(max(1, required[uint32](&c.args, 0, "number")), furthest)
	rate, err := s.FeeRate(ctx, int(blocks))
	return btcutil.Amount(rate).ToBTC(), err
}

func (s *session) feeHistogram(ctx context.Context, _ *call) ([][2]float64, error) {
	const tierSize = 100_000
	view, err := s.Tracker.View(ctx)
	if err != nil {
		return nil, err
	}
	histogram := [][2]float64{}
	for _, tier := range view.Mempool.Tiers(tierSize) {
		histogram = append(histogram, [2]float64{tier.Rate, float64(tier.Size)})
	}
	return histogram, nil
}
