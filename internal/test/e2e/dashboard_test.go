package e2e

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/dashboard"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func browser(t *testing.T) context.Context {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(Tool(t, "chromium")), chromedp.WindowSize(1400, 1000),
		chromedp.WSURLReadTimeout(2*time.Minute), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	t.Cleanup(func() { closeTab(); cancel(); stopBrowser() })
	return ctx
}

func awaitText(ctx context.Context, t *testing.T, selector, words string) {
	t.Helper()
	Eventually(t, selector+" says "+words, func() bool {
		var text string
		Check(chromedp.Run(ctx, chromedp.TextContent(selector, &text, chromedp.ByQuery)))
		return strings.Contains(text, words)
	})
}

// TestTheDashboardRunsADrill saves screenshots if SPAR_SCREENSHOTS names a folder.
func TestTheDashboardRunsADrill(t *testing.T) {
	inTurn(t)
	ctx := browser(t)
	devnet := exec.CommandContext(t.Context(), filepath.Join(bin, "spard"), "devnet", "--full", "1", "--light", "2", "--block-size", "150kB")
	devnet.Cancel = func() error { return devnet.Process.Signal(os.Interrupt) }
	output := bufio.NewReader(Must(devnet.StdoutPipe()))
	Check(devnet.Start())
	t.Cleanup(func() {
		if _ = devnet.Wait(); !devnet.ProcessState.Success() {
			t.Errorf("the devnet ended with %v", devnet.ProcessState)
		}
	})
	link, found := "", false
	for !found {
		link, found = strings.CutPrefix(strings.TrimSpace(Must(output.ReadString('\n'))), "Dashboard: ")
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()
	shoot := func(name string) {
		if dir := os.Getenv("SPAR_SCREENSHOTS"); dir != "" {
			var image []byte
			Check(chromedp.Run(ctx, chromedp.FullScreenshot(&image, 100)))
			Check(os.WriteFile(filepath.Join(dir, name+".png"), image, 0o644))
		}
	}

	Check(chromedp.Run(ctx, chromedp.Navigate(link)))
	awaitText(ctx, t, "#verdict", "All 35 samples verified")
	Check(chromedp.Run(ctx, chromedp.Click("#drill-bad-coding", chromedp.ByQuery)))
	awaitText(ctx, t, "#verdict", "rejected, incorrect-coding. The producer coded the block wrongly")
	awaitText(ctx, t, "#story", "The honest producer mines on the last good block")
	awaitText(ctx, t, "#legend", "sampled")
	shoot("rejected")

	Check(chromedp.Run(ctx, chromedp.Click("#drill-samples-only:enabled", chromedp.ByQuery)))
	awaitText(ctx, t, "#story", "They decoded the block")
	Check(chromedp.Run(ctx, chromedp.Evaluate(`void (chosen.node = "producer")`, nil)))
	awaitText(ctx, t, "#legend", "peeled")
	shoot("rebuilt")
}

func TestTheDashboardNeedsItsTokenOrAPassword(t *testing.T) {
	inTurn(t)
	d := spawn(t, "light", withPassword...)
	link, bare := Must(d.Info(t.Context())).Dashboard, "http://"+d.Client.Address
	_, token, _ := strings.Cut(link, "?")
	for url, want := range map[string]int{
		link: 200, "http://u:p@" + d.Client.Address: 200, bare + "/api/overview?" + token: 200,
		bare: 401, bare + "/api/overview": 401, bare + "/?token=": 401, link + "x": 401,
	} {
		if status, page := web(t, "GET", url, ""); status != want || strings.Contains(page, "src=") {
			t.Errorf("%s: %d, or an outside asset", url, status)
		}
	}
	if status, _ := web(t, "POST", link, `{"method":"stop"}`); status != http.StatusUnauthorized {
		t.Errorf("the token calls RPC: %d", status)
	}
}

// hostile is a backend whose every text is markup.
type hostile struct{ drilled chan string }

const markup = `<img id=injected src=x>`

func (h hostile) block() dashboard.Block {
	return dashboard.Block{Hash: "00", Availability: api.Availability{Status: "rejected", Rejection: &api.Rejection{Reason: markup, Finding: markup}}}
}

func (h hostile) Overview(*http.Request) (*dashboard.Overview, error) {
	return &dashboard.Overview{Story: []string{markup}, Nodes: []dashboard.Node{{
		Name: markup, NodeInfo: api.NodeInfo{Warnings: []string{markup}},
		PeerList: []api.PeerInfo{{Address: markup, Role: markup}}, Blocks: []dashboard.Block{h.block()},
	}}}, nil
}

func (h hostile) Detail(*http.Request, string, string) (*dashboard.Detail, error) {
	return &dashboard.Detail{Block: h.block()}, nil
}

func (h hostile) Drill(mode string) error {
	h.drilled <- mode
	return nil
}

func TestTheDashboardShowsTextAsTextAndResistsOtherSites(t *testing.T) {
	inTurn(t)
	backend := hostile{make(chan string, 2)}
	board := dashboard.New(backend, "u:p")
	server := httptest.NewServer(board)
	defer server.Close()
	drill := "http://u:p@" + server.Listener.Addr().String() + "/api/drill/"
	web(t, "POST", drill+"foreign", "", "Origin", "http://elsewhere.invalid")
	if web(t, "POST", drill+"own", "", "Sec-Fetch-Site", "same-origin"); <-backend.drilled != "own" {
		t.Error("another site started a drill")
	}

	ctx := browser(t)
	Check(chromedp.Run(ctx, chromedp.Navigate(board.Link(server.Listener.Addr().String()))))
	for _, part := range []string{"#peers", "#chain", "#story", "#alerts", "#verdict"} {
		awaitText(ctx, t, part, markup)
	}
	var images int
	if Check(chromedp.Run(ctx, chromedp.Evaluate(`document.images.length`, &images))); images > 0 {
		t.Error("markup became an element")
	}
}
