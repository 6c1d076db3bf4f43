// Forced makes the model look a fact up before it gives a typed answer.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var stock = map[string]int{"LAMP-7": 12}

type productInput struct {
	SKU string `json:"sku" jsonschema:"The product's code"`
}

func checkStock(_ context.Context, in productInput) (int, error) {
	fmt.Println("tool: check_stock", in.SKU)
	count, ok := stock[in.SKU]
	if !ok {
		return 0, fmt.Errorf("there is no product %q", in.SKU)
	}
	return count, nil
}

type plan struct {
	ShipNow   int `json:"ship_now" jsonschema:"Units that can leave today"`
	BackOrder int `json:"back_order" jsonschema:"Units that must wait"`
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("check_stock", "Returns how many units of a product are in stock.", checkStock),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{
		Model: "claude-opus-5-5",
		// This holds for the first turn. A model that cannot be forced is asked in
		// words, and an answer that skips the call is not accepted.
		Choice: tooluse.ChooseTool("check_stock"),
	})
	if err != nil {
		log.Fatal(err)
	}

	p, _, err := tooluse.Extract[plan](context.Background(), runner, nil, tooluse.Text("Plan an order for 20 of LAMP-7."))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("ship %d now, back-order %d\n", p.ShipNow, p.BackOrder)
}
