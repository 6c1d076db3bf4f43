// Images has a tool answer with a picture for the model to look at.
package main

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type paintInput struct {
	Red   uint8 `json:"red" jsonschema:"Amount of red"`
	Green uint8 `json:"green" jsonschema:"Amount of green"`
	Blue  uint8 `json:"blue" jsonschema:"Amount of blue"`
}

func swatch(_ context.Context, in paintInput) ([]tooluse.Block, error) {
	paint := image.NewUniform(color.RGBA{R: in.Red, G: in.Green, B: in.Blue, A: 255})
	canvas := image.NewRGBA(image.Rect(0, 0, 320, 200))
	draw.Draw(canvas, canvas.Bounds(), paint, image.Point{}, draw.Src)

	var file bytes.Buffer
	if err := png.Encode(&file, canvas); err != nil {
		return nil, err
	}
	return []tooluse.Block{tooluse.Text("The swatch:"), tooluse.Image(file.Bytes())}, nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("paint_swatch", "Returns a picture that is filled with one colour.", swatch),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	out, err := runner.Run(context.Background(), nil, tooluse.Text("Paint a swatch of teal and tell me what you see."))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
}
