"""The experiments of Ahipasaoglu, Meskarian, Magnanti and Natarajan (2015), one module a network."""
