package monitor

import (
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/light"
)

// Metrics serves a node's metrics to Prometheus.
func Metrics(a *api.API) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string, read func() int) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Namespace: "spar", Name: name, Help: help},
			func() float64 { return float64(read()) }))
	}
	counter := func(name, help string, value *atomic.Int64) {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Namespace: "spar", Name: name + "_total", Help: help},
			func() float64 { return float64(value.Load()) }))
	}
	bit := map[bool]int{true: 1}
	gauge("height", "Height of the accepted chain.", func() int { return int(a.Index.Tip().Height) })
	gauge("header_height", "Height of the best chain that is not rejected.", func() int { return int(a.Index.BestHeader().Height) })
	gauge("peers", "Connected peers.", func() int { return len(a.Host.Peers()) })
	gauge("synced", "1 if the node is synced.", func() int { return bit[a.Role.Synced()] })
	gauge("healthy", "1 if /healthz finds no problem.", func() int { return bit[len(diagnose(a)) == 0] })
	gauge("tip_age_seconds", "Time since the tip last moved, or the node started.", func() int {
		age, _ := a.TipAge()
		return int(age.Seconds())
	})
	gauge("proofs", "Stored proofs.", a.Index.Proofs.Count)
	counter("bans", "Peers banned.", &a.Host.BanCount)
	counter("sent_bytes", "Bytes sent to other nodes.", &a.Route.Meter.Sent)
	counter("received_bytes", "Bytes received from other nodes.", &a.Route.Meter.Received)
	for purpose := range a.Route.Meter.ByPurpose() {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Namespace: "spar", Name: "traffic_bytes", Help: "Bytes in both directions since the start, by purpose.", ConstLabels: prometheus.Labels{"purpose": purpose},
		}, func() float64 { return float64(a.Route.Meter.ByPurpose()[purpose]) }))
	}
	if a.Light != nil {
		totals := a.Light.Totals()
		counter("samples", "Samples verified.", &totals.Samples)
		counter("sample_failures", "Sample requests without a true answer.", &totals.Failures)
		counter("sample_wire_bytes", "Bytes on sampling connections, both ways.", &totals.WireBytes)
		counter("disputes", "Disputes opened.", &totals.Disputes)
		counter("dispute_bytes", "Bytes of blocks fetched and offered in disputes.", &totals.DisputeBytes)
		witnesses := func(match func(light.Witness) bool) func() int {
			return func() int {
				return len(slices.DeleteFunc(a.Light.Witnesses(), func(w light.Witness) bool { return !match(w) }))
			}
		}
		gauge("witnesses", "Dialled full peers that finality waits for.", witnesses(func(w light.Witness) bool { return w.Counts }))
		gauge("open_disputes", "Dialled full peers that dispute a block.", witnesses(func(w light.Witness) bool { return w.Disputed != nil }))
		gauge("doubted_blocks", "Blocks that a dispute has taken back to pending.", func() int { return len(a.Index.Verdicts.Doubted()) })
		gauge("final_height", "Height of the last final block.", func() int { return int(a.Light.LastFinal().Height) })
		registry.MustRegister(holdups(a))
	} else {
		gauge("mempool_transactions", "Transactions in the mempool.", func() int { return len(a.Full.Ledger.Mempool()) })
		gauge("pool_bytes", "Verified symbols kept of missing blocks.", a.Full.PooledBytes)
		counter("samples_served", "Samples served.", &a.Full.Served)
		counter("blocks_rebuilt", "Blocks decoded from symbols.", &a.Full.Rebuilt)
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// holdups has a series for each peer that holds something up, for as long as it does.
func holdups(a *api.API) prometheus.Collector {
	desc := prometheus.NewDesc("spar_held_up_since_seconds",
		"Unix time since when a peer has held up finality or wallets. 'sparctl addnode PEER remove' ends the wait.", []string{"peer", "what"}, nil)
	return prometheus.CollectorFunc(func(series chan<- prometheus.Metric) {
		for _, h := range a.Holdups() {
			series <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(h.Since.Unix()), h.Peer.String(), h.What)
		}
	})
}
