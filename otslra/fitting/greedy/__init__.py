"""The greedy construction of Chevreuil, Lebrun, Nouy and Rai: Algorithms 2 and 3, and their variants."""
