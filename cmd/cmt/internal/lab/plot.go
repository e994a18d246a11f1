package lab

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/bytesize"
)

type panel struct {
	title string
	value func(Result) float64
}

func speed(size int, seconds float64) float64 {
	if seconds == 0 {
		return 0
	}
	return float64(size) / 1e6 / seconds
}

var panels = [][]panel{
	{
		{"Header, kB (lower is better)", func(r Result) float64 { return float64(r.Header) / 1e3 }},
		{"Incorrect-coding proof, kB (lower is better)", func(r Result) float64 { return float64(r.Proof) / 1e3 }},
		{"Decoding, MB/s (higher is better)", func(r Result) float64 { return speed(r.Size, r.Decode) }},
	}, {
		{"Sampling, strong adversary, kB (lower is better)", func(r Result) float64 { return float64(r.StrongBytes) / 1e3 }},
		{"Sampling, weak adversary, kB (lower is better)", func(r Result) float64 { return float64(r.WeakBytes) / 1e3 }},
		{"Building, MB/s (higher is better)", func(r Result) float64 { return speed(r.Size, r.Build) }},
	},
}

// colors go with schemes, and stay apart for colour-blind readers.
var colors = []color.RGBA{{120, 120, 120, 255}, {230, 159, 0, 255}, {0, 114, 178, 255}, {200, 40, 40, 255}, {86, 180, 233, 255}, {204, 121, 167, 255}}

// Plot draws the results as a PNG.
func Plot(w io.Writer, results []Result) error {
	plots := make([][]*plot.Plot, len(panels))
	for row := range panels {
		for _, panel := range panels[row] {
			p, err := panel.draw(results)
			if err != nil {
				return err
			}
			plots[row] = append(plots[row], p)
		}
	}
	image, pad := vgimg.New(14*vg.Inch, 8*vg.Inch), vg.Inch/4
	tiles := draw.Tiles{Rows: len(plots), Cols: len(plots[0]), PadX: pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for row, canvases := range plot.Align(plots, tiles, draw.New(image)) {
		for column, canvas := range canvases {
			plots[row][column].Draw(canvas)
		}
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}

func (panel panel) draw(results []Result) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.X.Label.Text = panel.title, "block size"
	p.Legend.Top, p.Legend.Left = true, true
	p.Add(plotter.NewGrid())
	all := schemes(symbolSize, cmt.Params{}) // for their names
	for i, s := range all {
		var points plotter.XYs
		for _, r := range results {
			if y := panel.value(r); r.Scheme == s.name && y > 0 {
				points = append(points, plotter.XY{X: float64(r.Size), Y: y})
			}
		}
		if len(points) == 0 {
			continue
		}
		line, marks, err := plotter.NewLinePoints(points)
		if err != nil {
			return nil, err
		}
		line.Color, marks.Color, marks.Shape, line.Width = colors[i], colors[i], plotutil.Shape(i), 1.5
		p.Add(line, marks)
		p.Legend.Add(s.name, line, marks)
	}
	var sizes, decades plot.ConstantTicks
	for r := range slices.Chunk(results, len(all)) {
		sizes = append(sizes, plot.Tick{Value: float64(r[0].Size), Label: bytesize.Size(r[0].Size).String()})
	}
	p.X.Min, p.X.Max, p.Y.Min = p.X.Min/1.3, p.X.Max*1.3, math.Pow(10, math.Floor(math.Log10(p.Y.Min)))
	p.Y.Max *= math.Pow(p.Y.Max*2/p.Y.Min, 0.5) // room for the legend
	for y := p.Y.Min; y < p.Y.Max; y *= 10 {
		decades = append(decades, plot.Tick{Value: y, Label: fmt.Sprintf("%.8g", y)})
	}
	p.X.Scale, p.Y.Scale, p.X.Tick.Marker, p.Y.Tick.Marker = plot.LogScale{}, plot.LogScale{}, sizes, decades
	return p, nil
}
